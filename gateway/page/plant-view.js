// The first screen: the verdict, the buses, what is wrong now, and what has happened.

/** @import { Subscribe, View } from "./types" */

import { demoPanel } from "./demo.js";
import { diagram } from "./diagram.js";
import { el, panel, redraw } from "./dom.js";
import { drawFaults, standingFaults } from "./faults.js";
import { t } from "./language.js";
import { log } from "./log.js";
import { drawVerdict, judge } from "./verdict.js";

/** @type {(subscribe: Subscribe) => View} */
export function plantView(subscribe) {
  const [verdict, faults] = [el("div", { id: "verdict", role: "status" }), el("ul.faults")];
  const [buses, demo] = [diagram(), demoPanel()];
  const [notices, events] = [log("notices", { length: 50 }), log("events", { length: 8 })];
  const eventsPanel = panel("events", t.events.latest, null, events.element);

  // A whole plant's events would swamp a browser, so the latest few are polled instead.
  subscribe("type=notice", (item) => {
    if (item.type === "ready" || item.type === "lagged") notices.recall();
    if (item.type === "notice") notices.add(item);
  });

  const element = el(
    "div.columns",
    { hidden: true },
    verdict,
    el("div.wide", {}, buses.element, demo.element, eventsPanel),
    el(
      "div.narrow",
      {},
      panel("faults", t.faults.title, null, faults),
      panel("notices", t.notices.title, null, notices.element),
    ),
  );
  return {
    element,
    show(picture) {
      const [judged, standing] = [judge(picture), standingFaults(picture)];
      redraw(verdict, judged, () => [drawVerdict(judged)]);
      redraw(faults, standing, () => drawFaults(standing));
      buses.show(picture);
      demo.show(picture);
      eventsPanel.hidden = !picture.plant.archive;
      if (picture.plant.archive) events.recall();
      element.hidden = false;
    },
  };
}
