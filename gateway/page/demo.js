// The demo plant's controls. A real gateway has no such routes, and the panel stays hidden.

/** @import { Bus, Demo, Picture } from "./types" */

import { get, post, Refusal, token } from "./api.js";
import { BUSES } from "./diagram.js";
import { el, panel, redraw } from "./dom.js";
import { say, t } from "./language.js";
import { isSignedIn } from "./sign-in.js";

export function demoPanel() {
  const [loops, units] = [el("div.loops"), el("ul.demo")];
  const complaint = el("p.complaint", { role: "alert" });
  const element = panel("demo", t.demo.title, loops, units, complaint);

  /** @type {(id: string, label: string, isBroken: boolean, path: string, body: object) => Node} */
  function toggle(id, label, isBroken, path, body) {
    async function onclick() {
      if (!isSignedIn()) return;
      complaint.textContent = "";
      try {
        draw(await post(`demo/${path}`, body));
      } catch (error) {
        if (error instanceof Refusal && error.status === 401) token.set(null);
        complaint.textContent = error instanceof Refusal ? error.message : t.lost.title;
      }
    }
    return el(isBroken ? "button.primary" : "button", { id, onclick }, label);
  }

  /** @type {(bus: Bus, plugged: boolean) => Node} */
  function drawLoop(bus, plugged) {
    const label = t.demo[plugged ? "unloop" : "loop"](bus.toUpperCase());
    return toggle(`loop-${bus}`, label, plugged, "loop", { bus, plugged: !plugged });
  }

  /** @param {Demo["units"][number]} unit */
  function drawUnit({ name, node, kind, side, running, cables }) {
    const drawCable = (/** @type {Bus} */ bus) => {
      const whole = cables[bus];
      const label = t.demo[whole ? "cut" : "mend"](bus.toUpperCase());
      return toggle(`cable-${name}-${bus}`, label, !whole, "cable", {
        unit: name,
        bus,
        whole: !whole,
      });
    };
    const about = side ? t.units.name(side) : say(t.kinds, kind);
    const label = running ? t.demo.kill : t.demo.start;
    return el(
      "li",
      {},
      el("span", {}, el("b", {}, String(node)), about),
      ...BUSES.map(drawCable),
      toggle(`unit-${name}`, label, !running, "unit", { unit: name, running: !running }),
    );
  }

  /** @param {Demo} demo */
  function draw(demo) {
    redraw(loops, demo.loops, () => BUSES.map((bus) => drawLoop(bus, demo.loops[bus])));
    redraw(units, demo.units, () => demo.units.map(drawUnit));
  }

  return {
    element,
    /** @param {Picture} picture */
    show({ isDemo }) {
      element.hidden = !isDemo;
      // The poll that follows reports a lost connection.
      if (isDemo) get("demo").then(draw, () => {});
    },
  };
}
