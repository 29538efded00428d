// Draws the grid, the areas and the people on one canvas, which takes thousands of them and no markup.

import { latLng, type Map as LeafletMap } from "leaflet";
import type { Area, Point } from "../api/types";
import { latitudeText, longitudeText, plain, span } from "../state/words";
import type { Pin } from "./pins";

/** A fix that is older is drawn hollow. */
const OLD_MS = 120_000;
const MOST_LABELS = 80;
const MOST_LETTERS = 22;
const LABEL_PX = 24;
const GRID_DEGREES = [0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30];

export interface Scene {
  pins: readonly Pin[];
  areas: readonly Area[];
  followed: string | null;
  now: number;
}

interface Box {
  x: number;
  y: number;
  width: number;
  height: number;
}

const overlap = (a: Box, b: Box) =>
  a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;

function shorten(name: string): string {
  const letters = Array.from(name);
  return plain(letters.length > MOST_LETTERS ? `${letters.slice(0, MOST_LETTERS).join("")}…` : name);
}

export const toLatLng = ({ latitude, longitude }: Point) => latLng(latitude, longitude);

class Drawing {
  private readonly style: CSSStyleDeclaration;
  private readonly colours = new Map<string, string>();
  private readonly taken: Box[] = [];

  constructor(
    private readonly pen: CanvasRenderingContext2D,
    private readonly map: LeafletMap,
  ) {
    this.style = getComputedStyle(pen.canvas);
    pen.textBaseline = "middle";
    // No label goes under the buttons, the scale or the arrow.
    const frame = pen.canvas.getBoundingClientRect();
    for (const control of pen.canvas.parentElement?.querySelectorAll(".map-buttons, .north, .leaflet-control") ?? []) {
      const { x, y, width, height } = control.getBoundingClientRect();
      this.taken.push({ x: x - frame.x, y: y - frame.y, width, height });
    }
  }

  private colour(name: string): string {
    const colour = this.colours.get(name) ?? this.style.getPropertyValue(`--${name}`);
    this.colours.set(name, colour);
    return colour;
  }

  private at(point: Point) {
    return this.map.latLngToContainerPoint(toLatLng(point));
  }

  private paint(fill: string | null, stroke: string, width: number) {
    Object.assign(this.pen, { strokeStyle: this.colour(stroke), lineWidth: width });
    if (fill !== null) {
      this.pen.fillStyle = this.colour(fill);
      this.pen.fill("evenodd");
    }
    this.pen.stroke();
  }

  grid() {
    const { pen, map } = this;
    const [bounds, size] = [map.getBounds(), map.getSize()];
    const lines = (low: number, high: number, pixels: number) => {
      const step = GRID_DEGREES.find((it) => (it / (high - low)) * pixels > 110) ?? 60;
      const first = Math.ceil(low / step);
      const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
      return values.map((value) => ({ value, digits: Math.max(0, Math.ceil(-Math.log10(step))) }));
    };
    pen.font = `600 12px ${this.style.fontFamily}`;
    pen.fillStyle = this.colour("minor");
    pen.beginPath();
    for (const { value, digits } of lines(bounds.getWest(), bounds.getEast(), size.x)) {
      const x = this.at({ latitude: 0, longitude: value }).x + 0.5;
      pen.moveTo(x, 0);
      pen.lineTo(x, size.y);
      if (x > 60) pen.fillText(longitudeText(latLng(0, value).wrap().lng, digits), x + 4, 10);
    }
    for (const { value, digits } of lines(bounds.getSouth(), bounds.getNorth(), size.y)) {
      const y = this.at({ latitude: value, longitude: 0 }).y + 0.5;
      pen.moveTo(0, y);
      pen.lineTo(size.x, y);
      if (y > 90 && y < size.y - 70) pen.fillText(latitudeText(value, digits), 4, y - 8);
    }
    this.paint(null, "map-grid", 1);
  }

  /** Returns the top of the area, where its label goes. */
  area({ parts, group }: Area) {
    const { pen } = this;
    let top = { x: 0, y: Infinity };
    for (const part of parts) {
      pen.beginPath();
      if (part.type === "circle") {
        const { x, y } = this.at(part.centre);
        const north = toLatLng(part.centre)
          .toBounds(2 * part.radius_m)
          .getNorth();
        const radius = Math.abs(y - this.at({ ...part.centre, latitude: north }).y);
        pen.arc(x, y, radius, 0, 2 * Math.PI);
        if (y - radius < top.y) top = { x, y: y - radius };
      } else {
        for (const ring of [part.outline, ...part.holes]) {
          for (const [index, corner] of ring.map((it) => this.at(it)).entries()) {
            pen[index === 0 ? "moveTo" : "lineTo"](corner.x, corner.y);
            if (corner.y < top.y) top = corner;
          }
          pen.closePath();
        }
      }
      pen.setLineDash(group === null ? [10, 6] : []);
      this.paint(group === null ? "map-danger" : "map-area", group === null ? "danger" : "accent", 2.5);
    }
    pen.setLineDash([]);
    return top;
  }

  /** A diamond calls for help, a triangle is in trouble, and a disc is neither. */
  marker({ position, standing: { tone } }: Pin, isOld: boolean, isFollowed: boolean) {
    const { pen } = this;
    const { x, y } = this.at(position);
    if (isFollowed || tone === "danger") {
      pen.beginPath();
      pen.arc(x, y, 21, 0, 2 * Math.PI);
      this.paint(null, tone === "danger" ? "danger" : "ink", 3);
    }
    pen.beginPath();
    const corners = { danger: 4, warning: 3, good: 0, quiet: 0 }[tone];
    if (corners === 0) pen.arc(x, y, 8, 0, 2 * Math.PI);
    for (let corner = 0; corner < corners; corner++) {
      const angle = (2 * Math.PI * corner) / corners;
      pen.lineTo(x + 14 * Math.sin(angle), y - 14 * Math.cos(angle));
    }
    pen.closePath();
    const colour = { danger: "danger", warning: "warning", good: "accent", quiet: "minor" }[tone];
    this.paint(isOld ? "panel" : colour, isOld ? colour : "panel", isOld ? 3.5 : 2);
    if (this.taken.length < MOST_LABELS) this.taken.push({ x: x - 9, y: y - 9, width: 18, height: 18 });
  }

  /** Beside a point where there is room. Without room it is left out, unless it must be seen. */
  label(text: string, { x, y }: { x: number; y: number }, gap: number, isDanger: boolean, mustShow: boolean) {
    const { pen } = this;
    const size = this.map.getSize();
    pen.font = `700 14px ${this.style.fontFamily}`;
    const [width, height] = [Math.min(300, pen.measureText(text).width + 14), LABEL_PX];
    const centred = Math.max(0, Math.min(size.x - width, x - width / 2));
    const above = { x: centred, y: y - gap - height, width, height };
    const sides = [x + gap, x - gap - width].map((left) => ({ x: left, y: y - height / 2, width, height }));
    const places = gap === 0 ? [above] : [...sides, above, { ...above, y: y + gap }];
    const isFree = (box: Box) =>
      box.x >= 0 && box.y >= 0 && box.x + width <= size.x && !this.taken.some((it) => overlap(box, it));
    const box = places.find(isFree) ?? (mustShow ? above : null);
    if (!box) return;
    this.taken.push(box);
    pen.beginPath();
    pen.roundRect(box.x, box.y, width, height, 4);
    this.paint(isDanger ? "danger-fill" : "panel", isDanger ? "danger" : "edge", 1);
    pen.fillStyle = this.colour(isDanger ? "on-fill" : "ink");
    pen.fillText(text, box.x + 7, box.y + height / 2 + 1, width - 14);
  }

  scene({ pins, areas, followed, now }: Scene) {
    const bounds = this.map.getBounds();
    const inSight = pins.filter(({ position }) => bounds.contains(toLatLng(position)));
    this.grid();
    const tops = areas.map((area) => ({ area, top: this.area(area) }));
    for (const pin of [...inSight].reverse())
      this.marker(pin, now - pin.position.reported_at > OLD_MS, pin.id === followed);
    const isMarked = (pin: Pin) => pin.id === followed || pin.standing.tone === "danger";
    for (const pin of [...inSight.filter(isMarked), ...inSight.filter((it) => !isMarked(it))].slice(0, MOST_LABELS)) {
      const isDanger = pin.standing.tone === "danger";
      const text = `${isDanger ? `${pin.standing.words} ` : ""}${shorten(pin.name)} · ${span(now - pin.position.reported_at)}`;
      this.label(text, this.at(pin.position), isMarked(pin) ? 26 : 14, isDanger, isMarked(pin));
    }
    for (const { area, top } of tops) {
      if (top.x < 0 || top.x > this.map.getSize().x) continue;
      this.label(`${area.group === null ? "DANGER " : ""}${shorten(area.id)}`, top, 0, false, false);
    }
  }
}

export function draw(canvas: HTMLCanvasElement, map: LeafletMap, scene: Scene) {
  const { x, y } = map.getSize();
  const pen = canvas.getContext("2d");
  if (!pen || x === 0 || y === 0) return;
  // Setting the size also clears it.
  [canvas.width, canvas.height] = [x * devicePixelRatio, y * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  new Drawing(pen, map).scene(scene);
}
