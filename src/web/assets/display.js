// Draws a picture as the dots of an LED panel or an LCD, and moves it as the sign would. Only
// displays that are in the page are animated, and each is painted only when a dot has changed.

import { h } from "./view.js";

/** @import { Picture } from "./api.js" */
/** @typedef {{slide: number, shift: number, lit: boolean}} Pose */

const INKS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
const STEP_MS = 45;
const SLIDE_MS = 3000;
const BLINK_MS = 500;
/** In CSS pixels. */
const MARGIN = 8;
const LARGEST_PITCH = 7;
/** `border` is in dots; `cell` is a character with the gap after it. */
const PANELS = {
  led: { background: "#050506", unlit: [24, 24, 28], border: 0, cell: null },
  lcd: { background: "#9ebe4a", unlit: [145, 176, 66], border: 3, cell: [6, 9] },
};

const calm = matchMedia("(prefers-reduced-motion: reduce)");
/** By the element that each paints in. @type {Map<HTMLElement, Painter>} */
const painters = new Map();
/** @type {Map<string, HTMLCanvasElement>} */
const masks = new Map();
const dots = document.createElement("canvas");

/** @param {HTMLCanvasElement} canvas */
function pen(canvas) {
  const context = canvas.getContext("2d");
  if (!context) throw new Error("this browser has no 2D canvas");
  return context;
}

/**
 * The panel's face, with a hole for each dot.
 * @param {Picture} picture
 * @param {number} pitch
 */
function mask({ panel, width, height }, pitch) {
  const key = `${panel} ${width} ${height} ${pitch}`;
  let canvas = masks.get(key);
  if (canvas) return canvas;
  const { background, border, cell } = PANELS[panel];
  canvas = Object.assign(document.createElement("canvas"), {
    width: (width + 2 * border) * pitch,
    height: (height + 2 * border) * pitch,
  });
  const context = pen(canvas);
  context.fillStyle = background;
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.globalCompositeOperation = "destination-out";
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const [left, top] = [(x + border) * pitch, (y + border) * pitch];
      if (!cell) {
        context.beginPath();
        context.arc(left + pitch / 2, top + pitch / 2, pitch * 0.42, 0, 2 * Math.PI);
        context.fill();
      } else if ((x + 1) % cell[0] && (y + 1) % cell[1]) {
        context.fillRect(left, top, pitch * 0.88, pitch * 0.88);
      }
    }
  }
  masks.set(key, canvas);
  return canvas;
}

/**
 * What is on the panel `elapsed` milliseconds after the picture came. Text that scrolls begins in
 * view, so that a change is seen at once; with reduced motion it goes a panel's width at a time.
 * @param {Picture} picture
 * @param {number} elapsed
 * @returns {Pose}
 */
function poseAt({ slides, width, inks }, elapsed) {
  const lit = calm.matches || !inks.some((ink) => ink.blinks) || Math.floor(elapsed / BLINK_MS) % 2 === 0;
  const lengths = slides.map(({ scrolls, rows }) => {
    if (!scrolls) return SLIDE_MS;
    return calm.matches
      ? Math.max(1, Math.ceil(rows[0].length / width)) * SLIDE_MS
      : (rows[0].length + width) * STEP_MS;
  });
  const lead = slides[0]?.scrolls && !calm.matches ? width * STEP_MS * 0.75 : 0;
  let time = (elapsed + lead) % lengths.reduce((sum, length) => sum + length, 0);
  for (const [slide, length] of lengths.entries()) {
    if (time < length) {
      const moved = calm.matches ? Math.floor(time / SLIDE_MS) * width : Math.floor(time / STEP_MS) - width;
      return { slide, shift: slides[slide].scrolls ? moved : 0, lit };
    }
    time -= length;
  }
  return { slide: 0, shift: 0, lit };
}

/**
 * @param {Picture | null | undefined} picture
 * @param {string} [placeholder] What to say while there is no picture.
 */
export function display(picture, placeholder = "") {
  /** @param {HTMLElement} element */
  function after(element) {
    const painter = painters.get(element) ?? new Painter(element);
    painters.set(element, painter);
    painter.show(picture ?? null);
  }
  const canvas = h("canvas", {
    role: "img",
    class: picture?.panel,
    hidden: !picture,
    "aria-label": picture?.text || "Blank",
  });
  return h("span.display", { after }, canvas, !picture && h("span.placeholder", placeholder));
}

class Painter {
  #frame;
  #canvas;
  /** @type {Picture | null} */
  #picture = null;
  #since = 0;
  #pitch = 0;
  #painted = "";
  #resizes = new ResizeObserver(() => this.#fit());

  /** @param {HTMLElement} frame The element around the canvas. */
  constructor(frame) {
    this.#frame = frame;
    this.#canvas = /** @type {HTMLCanvasElement} */ (frame.firstElementChild);
    this.#resizes.observe(frame);
  }

  dispose() {
    this.#resizes.disconnect();
    painters.delete(this.#frame);
  }

  /** @param {Picture | null} picture */
  show(picture) {
    if (picture === this.#picture) return;
    this.#picture = picture;
    this.#since = performance.now();
    this.#fit();
  }

  /** Each dot gets a whole number of screen pixels, which keeps the dots even. Very small dots are drawn large and scaled. */
  #fit() {
    const picture = this.#picture;
    const room = [this.#frame.clientWidth - 2 * MARGIN, this.#frame.clientHeight - 2 * MARGIN];
    this.#pitch = 0;
    if (!picture || room[0] <= 0) return;
    const [across, down] = [picture.width, picture.height].map((size) => size + 2 * PANELS[picture.panel].border);
    const most = Math.min(room[0] / across, room[1] / down, LARGEST_PITCH) * devicePixelRatio;
    this.#pitch = most >= 3 ? Math.floor(most) : 4;
    const shown = Math.min(most, this.#pitch) / devicePixelRatio;
    Object.assign(this.#canvas, { width: across * this.#pitch, height: down * this.#pitch });
    Object.assign(this.#canvas.style, { width: `${across * shown}px`, height: `${down * shown}px` });
    this.#painted = "";
    this.paint(performance.now());
  }

  /** @param {number} now */
  paint(now) {
    const picture = this.#picture;
    if (!picture || !this.#pitch) return;
    const pose = poseAt(picture, Math.max(0, now - this.#since));
    const key = `${pose.slide} ${pose.shift} ${pose.lit}`;
    if (key === this.#painted) return;
    this.#painted = key;
    const { width, height, panel } = picture;
    Object.assign(dots, { width, height });
    pen(dots).putImageData(pixels(picture, pose), 0, 0);
    const [context, edge] = [pen(this.#canvas), PANELS[panel].border * this.#pitch];
    const spread = () => context.drawImage(dots, edge, edge, width * this.#pitch, height * this.#pitch);
    Object.assign(context, { imageSmoothingEnabled: false, globalAlpha: 1, globalCompositeOperation: "source-over" });
    spread();
    context.drawImage(mask(picture, this.#pitch), 0, 0);
    if (panel === "led") {
      // The same dots, blurred by scaling, are their glow.
      Object.assign(context, { imageSmoothingEnabled: true, globalAlpha: 0.3, globalCompositeOperation: "lighter" });
      spread();
    }
  }
}

/**
 * Returns an image with one pixel for each dot.
 * @param {Picture} picture
 * @param {Pose} pose
 */
function pixels({ panel, width, height, inks, slides }, { slide, shift, lit }) {
  // An LED is brighter than a screen's purest colour, which a little white suggests.
  const floor = panel === "led" ? 38 : 0;
  const channels = (/** @type {string} */ color) =>
    [1, 3, 5].map((at) => Math.max(floor, parseInt(color.slice(at, at + 2), 16)));
  const colors = new Map(inks.map((ink, index) => [INKS[index], lit || !ink.blinks ? channels(ink.color) : null]));
  const image = new ImageData(width, height);
  image.data.fill(255);
  for (let y = 0; y < height; y++) {
    const row = slides[slide]?.rows[y] ?? "";
    for (let x = 0; x < width; x++)
      image.data.set(colors.get(row[x + shift]) ?? PANELS[panel].unlit, (y * width + x) * 4);
  }
  return image;
}

/** @param {number} now */
function animate(now) {
  requestAnimationFrame(animate);
  for (const [frame, painter] of painters) {
    if (frame.isConnected) painter.paint(now);
    else painter.dispose();
  }
}

requestAnimationFrame(animate);
