// Polls the gateway, shows the view that the address names, and says when the picture is stale.

/** @import { Picture, Subscribe, View } from "./types" */

import { follow, getPicture, pause, Refusal } from "./api.js";
import { el, fill } from "./dom.js";
import { icon } from "./icons.js";
import { clock, language, t } from "./language.js";
import { masthead } from "./masthead.js";
import { nodeView } from "./node-view.js";
import { plantView } from "./plant-view.js";
import { signIn } from "./sign-in.js";
import { judge } from "./verdict.js";

const POLL_MS = 1000;
const LAST_ADDRESS = 65534;

const part = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
const [main, banner, showMasthead] = [part("view"), part("lost"), masthead(part("masthead"))];

/** @type {Picture | undefined} */
let picture;
/** @type {View} */
let view;
/** @type {Parameters<Subscribe> | null} What the view wants of the stream. */
let subscription = null;
/** @type {AbortController | null} */
let stream = null;
let [isPolled, isStreamed, lastWhole] = [true, true, 0];

function route() {
  closeStream();
  /** @type {Subscribe} */
  const subscribe = (...wanted) => void (subscription = wanted);
  const address = Number(location.hash.match(/^#\/nodes\/(\d+)$/)?.[1]);
  // The gateway would refuse the stream of any other, and that would pass for a lost connection.
  const isAddress = address >= 1 && address <= LAST_ADDRESS;
  view = isAddress ? nodeView(address, subscribe) : plantView(subscribe);
  fill(main, view.element);
  if (picture) view.show(picture);
  scrollTo(0, 0);
  tendStream();
}

/**
 * A browser opens only six connections to a host, so a hidden tab does without the stream. With no
 * archive to catch up from, it cannot.
 */
function tendStream() {
  if (!subscription || (document.hidden && picture?.plant.archive !== false)) {
    closeStream();
    isStreamed = true;
  } else if (!stream) {
    const [filter, take] = subscription;
    stream = new AbortController();
    follow(filter, stream.signal, take, noteStream);
  }
}

function closeStream() {
  stream?.abort();
  stream = null;
}

/** @param {boolean} isLive */
function noteStream(isLive) {
  if (isStreamed === isLive) return;
  isStreamed = isLive;
  showConnection();
}

/** A stale picture is greyed, hatched and out of reach, under a banner that gives its age. */
function showConnection() {
  const isLive = isPolled && isStreamed;
  if (isLive && picture && stream) lastWhole = Date.now();
  banner.hidden = isLive;
  main.inert = !isLive;
  document.body.classList.toggle("stale", !isLive);
  showMasthead(picture, isLive);
  const headline = isLive ? picture && judge(picture).headline : t.lost.title;
  document.title = headline ? `${headline} · en2` : "en2";
  if (isLive) return;
  const age = Math.round((Date.now() - lastWhole) / 1000);
  const detail = lastWhole ? t.lost.since(clock(lastWhole), age) : t.lost.never;
  fill(banner, icon("lost"), el("strong", {}, t.lost.title), el("span", {}, detail));
}

/** A private gateway's picture does not stay on the screen without a token. */
async function askForToken() {
  subscription = null;
  closeStream();
  fill(main);
  [picture, isPolled, isStreamed, lastWhole] = [undefined, true, true, 0];
  showConnection();
  await signIn(t.token.needed, { isRequired: true });
  route();
}

async function poll() {
  try {
    picture = await getPicture();
    view.show(picture);
    isPolled = true;
  } catch (error) {
    if (error instanceof Refusal && error.status === 401) return askForToken();
    isPolled = false;
  }
  tendStream();
  showConnection();
}

document.documentElement.lang = language;
addEventListener("hashchange", route);
document.addEventListener("visibilitychange", tendStream);
route();
for (;;) {
  await poll();
  await pause(POLL_MS);
}
