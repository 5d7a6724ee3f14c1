// The strip at the top: which gateway this is, its time, the language, and who is signed in.

/** @import { Picture } from "./types" */

import { token } from "./api.js";
import { el, fill, redraw } from "./dom.js";
import { icon } from "./icons.js";
import { chooseLanguage, clock, language, t } from "./language.js";
import { signIn } from "./sign-in.js";

/** @param {HTMLElement} header */
export function masthead(header) {
  const [name, time] = [el("span.gateway"), el("time", { title: t.plantTime })];
  const [connection, account] = [el("span.connection"), el("span")];
  /** @type {(code: string, label: string) => HTMLElement} */
  const choice = (code, label) =>
    el(
      "button",
      {
        lang: code,
        "aria-pressed": String(code === language),
        onclick: () => chooseLanguage(code),
      },
      label,
    );
  fill(
    header,
    el("a.brand", { href: "#/" }, el("img", { src: "icon.svg", alt: "" }), "en2"),
    name,
    connection,
    time,
    el("span.languages", {}, choice("en", "EN"), choice("ru", "RU")),
    account,
  );

  const accountButton = () =>
    token.get()
      ? el("button", { onclick: () => token.set(null) }, t.token.signOut)
      : el("button", { onclick: () => signIn(t.token.hint) }, icon("lock"), t.token.signIn);

  /** @type {(picture: Picture | undefined, isLive: boolean) => void} */
  return (picture, isLive) => {
    redraw(connection, isLive, () => (isLive ? [icon("ok"), t.live] : [icon("lost"), t.offline]));
    connection.hidden = isLive && !picture;
    time.hidden = !picture;
    if (!picture) return;
    const { plant } = picture;
    name.textContent = t.gateway(plant.gateway);
    time.textContent = isLive ? clock(plant.time) : "--:--:--";
    const isOffered = plant.commands || token.get() !== null;
    redraw(account, [isOffered, token.get() === null], () => [isOffered && accountButton()]);
  };
}
