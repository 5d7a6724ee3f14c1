// A shape for each state, so that colour is never the only signal.

const SVG = "http://www.w3.org/2000/svg";
const CIRCLE = "M10 1.75a8.25 8.25 0 1 0 0 16.5 8.25 8.25 0 0 0 0-16.5z";

const STROKES = {
  ok: `${CIRCLE}M6.2 10.3l2.6 2.6 5-5.4`,
  warning: "M10 1.5l8.5 8.5-8.5 8.5L1.5 10zM10 6.3v4.4M10 13.5v.1",
  degraded: "M10 2.2l8.5 15H1.5zM10 8v4.2M10 14.7v.1",
  lost: "M6.6 1.8h6.8l4.8 4.8v6.8l-4.8 4.8H6.6l-4.8-4.8V6.6zM7 7l6 6M13 7l-6 6",
  info: `${CIRCLE}M10 9.3v4.5M10 6.3v.1`,
  down: "M5 5l10 10M15 5L5 15",
  silent: "M6.5 7a3.5 3.5 0 1 1 5.2 3c-1.2.7-1.7 1.3-1.7 2.6M10 16v.1",
  overloaded: "M11.5 1.5L4 11.2h5.2l-.9 7.3L16 8.6h-5.3z",
  clock: `${CIRCLE}M10 5.5V10l3 2`,
  lock: "M4.5 9h11v8.5h-11zM7 9V6a3 3 0 0 1 6 0v3",
  back: "M12.5 4l-6 6 6 6",
};

/** @param {keyof typeof STROKES} name */
export function icon(name) {
  const svg = document.createElementNS(SVG, "svg");
  svg.setAttribute("viewBox", "0 0 20 20");
  svg.setAttribute("aria-hidden", "true");
  svg.classList.add("icon", name);
  svg.appendChild(document.createElementNS(SVG, "path")).setAttribute("d", STROKES[name]);
  return svg;
}
