// Turns the mouse and fingers on a map into moves. The plain wheel and a single finger are left to scroll the page.

const DOUBLE_TAP = { milliseconds: 400, pixels: 30 };

// Returns the middle of two fingers, and the distance between them.
function grip([a, b]) {
  return { clientX: (a.clientX + b.clientX) / 2, clientY: (a.clientY + b.clientY) / 2, spread: Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY) || 1 };
}

function followMouse(element, maps) {
  let held = null;
  const listen = (kind, act) => element.addEventListener(kind, (event) => event.pointerType !== "touch" && act(event));
  listen("pointerdown", (event) => {
    if (event.button || event.pointerType !== "mouse") return;
    held = event;
    element.setPointerCapture(event.pointerId);
  });
  listen("lostpointercapture", () => (held = null));
  listen("pointermove", (event) => {
    if (held) maps.carry(element, held, event, 1);
    held &&= event;
    maps.pointAt(element, event);
  });
  listen("pointerleave", () => maps.point(null));
  listen("dblclick", () => maps.goTo(null));
  // A pinch on a touchpad also arrives as the wheel with Ctrl, in many small turns.
  const turn = (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 40 : 1);
    maps.carry(element, event, event, Math.exp(Math.max(-40, Math.min(40, pixels)) / 100));
  };
  element.addEventListener("wheel", turn, { passive: false });
}

function followFingers(element, maps) {
  let held = null, tap = null, isTouch = false;
  const pinch = (event) => {
    // An event cannot be cancelled once the page has begun to scroll.
    const now = event.targetTouches.length > 1 && event.cancelable ? grip(event.targetTouches) : null;
    if (now) event.preventDefault();
    if (now && held && event.type === "touchmove") maps.carry(element, held, now, held.spread / now.spread);
    held = now;
    maps.point(null);
  };
  for (const kind of ["touchstart", "touchmove"]) element.addEventListener(kind, pinch, { passive: false });
  element.addEventListener("touchend", () => (held = null));
  element.addEventListener("pointerdown", (event) => (isTouch = event.pointerType !== "mouse"));
  // Not every phone reports a double tap as a double click.
  element.addEventListener("click", (event) => {
    const isSoon = tap && event.timeStamp - tap.timeStamp < DOUBLE_TAP.milliseconds;
    if (isTouch && isSoon && grip([tap, event]).spread < DOUBLE_TAP.pixels) maps.goTo(null);
    tap = event;
    maps.pointAt(element, event);
  });
}
