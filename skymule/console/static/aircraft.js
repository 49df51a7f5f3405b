/* A card for each aircraft: what it does and why, its figures, and the orders that fit. */
"use strict";

const FIXES = ["none", "no fix", "2D", "3D", "DGPS", "RTK float", "RTK"];
const CARD_ORDERS = [
  { what: "pause", label: "Pause", fits: (a) => isSteerable(a) && a.order !== "pause" },
  { what: "resume", label: "Fly on", fits: (a) => isSteerable(a) && a.order === "pause" },
  { what: "recall", label: "Recall", look: "danger", fits: isSteerable },
  { what: "land", label: "Land now", look: "danger", fits: isSteerable },
  { what: "ground", label: "Ground", fits: (a) => !a.grounded },
  { what: "release", label: "Release", fits: (a) => (a.grounded || a.phase === "grounded") && a.order !== "land" },
];

function isSteerable(aircraft) {
  return aircraft.on_sortie && aircraft.order !== "land" && aircraft.phase !== "not under our control";
}

function doing({ phase, detail, grounded, order, charged_in_s }) {
  const task = [phase, detail].filter(Boolean).join(": ").replace(/^flying: /, "flying to ").replace(/^at a cluster: /, "at ");
  return dotted(
    task,
    phase === "recharging" && charged_in_s > 0 && `ready in about ${span(charged_in_s)}`,
    order && `ordered: ${order}`,
    grounded && phase !== "grounded" && "grounded once it is down",
  );
}

/** Rows of a name and a value, for those that are known. */
function figuresOf(aircraft) {
  const { at, height_m, speed_mps, mode, gps_fix, satellites, volts } = aircraft;
  return [
    height_m != null ? ["Height", amount(Math.max(height_m, 0), "m")] : ["Altitude", at && amount(at[2], "m")],
    ["Speed", speed_mps != null && amount(speed_mps, "m/s")],
    ["Mode", mode],
    ["GPS", gps_fix != null && `${FIXES[gps_fix] ?? "fixed"}${satellites ? `, ${satellites}` : ""}`],
    ["Volts", volts?.toFixed(1)],
    ["Hours", aircraft.hours?.toFixed(1)],
    ["Cycles", aircraft.cycles?.toFixed(1)],
  ].filter(([, value]) => value);
}

/** Without `onOrder` there are no buttons. */
function showAircraft(state, onOrder) {
  const create = ({ name }) => {
    const buttons = CARD_ORDERS.map(({ what, label, look }) => {
      const made = button(look, label, () => onOrder(what, { uav: name }));
      made.dataset.order = what;
      made.setAttribute("aria-label", `${label} ${name}`);
      return made;
    });
    const title = element("p", "", element("b", "", `${name} `), element("span"));
    const gauge = element("div", "gauge", element("i"), element("i"));
    return element("li", "", title, gauge, element("small"), element("dl"), element("div", "orders", ...buttons));
  };
  reconcile(byId("aircraft"), state.aircraft, (aircraft) => aircraft.name, create, (card, aircraft) => {
    const [title, gauge, facts, figures, orders] = card.children;
    const share = (wh) => (wh == null || !aircraft.battery_wh ? null : Math.max(wh, 0) / aircraft.battery_wh);
    const stale = isStale(aircraft);
    setClass(card, stale ? "stale" : "");
    setText(title.lastChild, dotted(state.controls?.real_links && aircraft.simulated && "simulated", doing(aircraft)));
    gauge.hidden = share(aircraft.left_wh) == null;
    [aircraft.left_wh, aircraft.home_wh].forEach((wh, n) => (gauge.children[n].style.width = `${Math.round(100 * Math.min(share(wh), 1))}%`));
    gauge.lastChild.hidden = aircraft.home_wh == null;
    setText(facts, dotted(
      !gauge.hidden && `battery ${percent(share(aircraft.left_wh))}`,
      aircraft.home_wh != null && `way home ${percent(share(aircraft.home_wh))}`,
      aircraft.usable_wh < aircraft.battery_wh - 0.1 && `weak: planned for ${amount(aircraft.usable_wh, "Wh")}`,
      aircraft.age_s == null ? "never heard" : stale ? `NOT HEARD for ${span(aircraft.age_s)}` : `link ${percent(aircraft.link_share)}`,
    ));
    const figure = ([name]) => element("div", "", element("dt", "", name), element("dd"));
    reconcile(figures, figuresOf(aircraft), ([name]) => name, figure, (node, [, value]) => setText(node.lastChild, value));
    orders.hidden = !onOrder;
    CARD_ORDERS.forEach(({ fits }, n) => (orders.children[n].hidden = !fits(aircraft)));
  });
}
