/* Building and updating elements. Text only ever goes in as text. */
"use strict";

const SYMBOLS = { urgent: "▲", due: "◆", fine: "●" };
const NEED_ORDER = { urgent: 0, due: 1, fine: 2 };
const STALE_S = 5;

const byId = (id) => document.getElementById(id);

function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Makes a parent's children match a list. Elements are reused, so focus and scrolling survive. */
function reconcile(parent, items, keyOf, create, update) {
  const old = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const wanted = new Set(items.map((item) => String(keyOf(item))));
  for (const [key, child] of old) if (!wanted.has(key)) child.remove();
  const focused = document.activeElement;
  let next = parent.firstElementChild;
  for (const item of items) {
    const key = String(keyOf(item));
    const child = old.get(key) ?? create(item);
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next).dataset.key = key;
    update?.(child, item);
  }
  if (focused !== document.activeElement && parent.contains(focused)) focused.focus({ preventScroll: true });
}

/** A table's rows. With `onChoose`, the first cell of each is a button. */
function fillTable(body, items, keyOf, cellsOf, onChoose) {
  const create = (item) => {
    const row = element("tr", "", ...cellsOf(item).map(() => element("td")));
    if (onChoose) row.firstChild.append(button("link", "", () => onChoose(keyOf(item))));
    return row;
  };
  reconcile(body, items, keyOf, create, (row, item) =>
    cellsOf(item).forEach((text, n) => setText(row.children[n].firstElementChild ?? row.children[n], text)));
}

function button(className, label, onClick) {
  const made = element("button", className, label);
  made.addEventListener("click", onClick);
  return made;
}

function span(seconds) {
  if (seconds == null) return "–";
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 5400) return `${(seconds / 60).toFixed(seconds < 600 ? 1 : 0)} min`;
  return seconds < 172800 ? `${(seconds / 3600).toFixed(1)} h` : `${Math.round(seconds / 86400)} days`;
}

const amount = (value, unit) => (value == null ? "–" : `${Math.round(value).toLocaleString("en")} ${unit}`);
const percent = (share) => (share == null ? "–" : `${Math.round(share * 100)} %`);
const isStale = (aircraft) => aircraft.age_s == null || aircraft.age_s > STALE_S;

const TIME_OF_DAY = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });

/** A plan has no date, and counts from its first launch. */
const clock = (time_s) => (time_s < 1e8 ? `+${span(time_s)}` : TIME_OF_DAY.format(time_s * 1000));
