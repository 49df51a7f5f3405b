/* Keeps a click from a button that it was not meant for, since buttons come, go and move by themselves.

   No button takes the second half of a double click that began on something else.
   One that comes under the pointer is dimmed for a moment, and takes no click meanwhile.
   One that stops aircraft is never dimmed, and acts even if it slips away while it is pressed. */
"use strict";

const GUARDED = "#controls button, #banners button, .orders button";
const STOPPING = ["pause", "recall", "hold"];
const DOUBLE_CLICK_MS = 500;
const SETTLING_MS = 1000;
const SAME_SPOT_PX = { mouse: 8, finger: 30 };

/** With its order, since Hold and Resume are one button. */
function controlOf(target) {
  const node = target?.closest?.(GUARDED) ?? null;
  return { node, order: node?.dataset.order };
}

const controlAt = (spot) => controlOf(document.elementFromPoint(spot.clientX, spot.clientY));
const isSameControl = (a, b) => a.node === b.node && a.order === b.order;
const isSameSpot = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY) < SAME_SPOT_PX[b.pointerType === "mouse" ? "mouse" : "finger"];

class ClickGuard {
  /** `onRefusal` is given the label of a button that did not take its click. */
  constructor(onRefusal) {
    Object.assign(this, { onRefusal, pointer: null, beneath: null, pressed: null, clicked: null, settledAt: new WeakMap() });
    const on = (type, listener) => addEventListener(type, listener, { capture: true });
    on("pointermove", (event) => this.follow(event));
    on("scroll", () => this.pointer && this.follow(this.pointer));
    on("pointerdown", (event) => (this.follow(event), (this.pressed = event.button ? null : { event, ...this.beneath })));
    on("pointerup", (event) => this.lift(event));
    on("click", (event) => event.detail && this.judge(event)); // one by keyboard has no detail
    const changes = { subtree: true, childList: true, attributeFilter: ["hidden", "open", "data-order"] };
    new MutationObserver(() => this.pointer && this.notice()).observe(document.body, changes);
  }

  follow(pointer) {
    Object.assign(this, { pointer, beneath: controlAt(pointer) });
  }

  notice() {
    const before = this.beneath;
    const { node, order } = (this.beneath = controlAt(this.pointer));
    if (!node || isSameControl(before, this.beneath)) return;
    if (STOPPING.includes(order)) return node.removeAttribute("aria-disabled");
    const settledAt = performance.now() + SETTLING_MS;
    this.settledAt.set(node, settledAt);
    node.setAttribute("aria-disabled", "true");
    setTimeout(() => this.settledAt.get(node) === settledAt && node.removeAttribute("aria-disabled"), SETTLING_MS);
  }

  lift(event) {
    const { pressed } = this;
    this.pressed = null;
    if (!STOPPING.includes(pressed?.order) || !isSameSpot(pressed.event, event)) return;
    const hasMoved = controlAt(event).node !== pressed.node && controlAt(pressed.event).node !== pressed.node;
    if (hasMoved && pressed.node.dataset.order === pressed.order) pressed.node.click();
  }

  judge(event) {
    const [control, first] = [controlOf(event.target), this.clicked];
    this.clicked = { event, ...control };
    if (!control.node) return;
    const isSecond = first && isSameSpot(first.event, event) && (event.detail === 2 || event.timeStamp - first.event.timeStamp < DOUBLE_CLICK_MS);
    const isSettling = !STOPPING.includes(control.order) && event.timeStamp < this.settledAt.get(control.node);
    if (!isSettling && !(isSecond && !isSameControl(first, control))) return;
    event.preventDefault();
    event.stopPropagation();
    this.onRefusal(control.node.textContent);
  }
}
