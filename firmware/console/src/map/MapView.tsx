import { effect, untracked, useSignal, type Signal } from "@preact/signals";
import { control, latLngBounds, map as createMap, type LatLng, type Map as LeafletMap } from "leaflet";
import { Maximize, Minus, Navigation2, Plus } from "lucide-preact";
import { useEffect, useRef } from "preact/hooks";
import { causeOf, get } from "../api/client";
import type { Area, Tiles } from "../api/types";
import { Person } from "../dialogs/Person";
import { Button } from "../parts/Button";
import { gateway, live, now } from "../state/live";
import { open } from "../state/overlays";
import { isNight } from "../state/preferences";
import { followed } from "../state/view";
import { plain, sentence } from "../state/words";
import { draw, toLatLng } from "./drawing";
import { pins } from "./pins";
import { boundsOf, creditOf, layerOf, MOST_ZOOM } from "./tiles";

const CLOSE_ZOOM = 18;
const REACH_PX = 28;

function cornersOf({ parts }: Area): LatLng[] {
  return parts.flatMap((part) => {
    if (part.type === "polygon") return part.outline.map(toLatLng);
    const bounds = toLatLng(part.centre).toBounds(2 * part.radius_m);
    return [bounds.getSouthWest(), bounds.getNorthEast()];
  });
}

/** Shows those who are on duty, or else whatever there is. Returns whether there is anything. */
function fit(map: LeafletMap): boolean {
  const onDuty = pins.value.filter(({ standing }) => standing.tone !== "quiet");
  const people = (onDuty.length > 0 ? onDuty : pins.value).map(({ position }) => toLatLng(position));
  const points = people.length > 0 ? people : [...live.areas.value.values()].flatMap(cornersOf);
  if (points.length > 0)
    map.fitBounds(latLngBounds(points), { padding: [64, 64], maxZoom: CLOSE_ZOOM, animate: false });
  return points.length > 0;
}

async function addTiles(map: LeafletMap, note: Signal<string>, wanted: AbortSignal) {
  try {
    const { tiles, problem } = await get<{ tiles: Tiles | null; problem: string | null }>("map");
    if (!tiles) return void (note.value = problem === null ? "No map tiles" : `No map tiles. ${sentence(problem)}`);
    const [layer, credit] = await Promise.all([layerOf(tiles), creditOf(tiles)]);
    if (wanted.aborted) return;
    layer.addTo(map);
    wanted.addEventListener("abort", () => layer.remove());
    note.value = plain(credit);
    const bounds = boundsOf(tiles);
    if (bounds && pins.value.length + live.areas.value.size === 0) map.fitBounds(bounds, { animate: false });
  } catch (error) {
    note.value = `No map tiles. ${sentence(causeOf(error))}`;
  }
}

function pinNear(map: LeafletMap, place: LatLng) {
  const touched = map.latLngToContainerPoint(place);
  const distances = pins.value.map((pin) => map.latLngToContainerPoint(toLatLng(pin.position)).distanceTo(touched));
  const least = Math.min(REACH_PX, ...distances);
  return pins.value[distances.indexOf(least)];
}

interface Props {
  /** Whom to keep in the middle. Without one, the map keeps everyone in sight until it is moved. */
  follow?: string | null;
  /** Touching a person opens nothing. */
  isFixed?: boolean;
}

export function MapView({ follow = null, isFixed = false }: Props) {
  const [ground, canvas] = [useRef<HTMLDivElement>(null), useRef<HTMLCanvasElement>(null)];
  const [shown, note, isMoved] = [useSignal<LeafletMap | null>(null), useSignal(""), useSignal(false)];
  const resizes = useSignal(0);
  const [map, run] = [shown.value, gateway.value?.run];

  useEffect(() => {
    if (!ground.current) return undefined;
    // The canvas cannot follow an animated zoom.
    const options = { zoomControl: false, attributionControl: false, zoomAnimation: false, trackResize: false };
    const made = createMap(ground.current, { ...options, minZoom: 2, maxZoom: MOST_ZOOM }).setView([30, 0], 2);
    control.scale({ maxWidth: 140 }).addTo(made);
    made.on("dragstart dblclick keydown", () => (isMoved.value = true));
    made.on("click", ({ latlng }) => {
      const pin = pinNear(made, latlng);
      if (pin && !isFixed) open(<Person id={pin.id} />);
    });
    const observer = new ResizeObserver(() => {
      made.invalidateSize({ animate: false });
      resizes.value++;
    });
    observer.observe(ground.current);
    shown.value = made;
    return () => {
      observer.disconnect();
      shown.value = null;
      made.off().stop();
      queueMicrotask(() => made.remove());
    };
  }, []);

  useEffect(() => {
    const wanted = new AbortController();
    if (map) void addTiles(map, note, wanted.signal);
    return () => wanted.abort();
  }, [map, run]);

  useEffect(() => {
    if (!map) return undefined;
    isMoved.value = false;
    let isFirst = true;
    return effect(() => {
      const position = pins.value.find(({ id }) => id === follow)?.position;
      if (resizes.value === 0 || isMoved.value) return;
      if (!position) fit(map);
      else untracked(() => map.setView(toLatLng(position), isFirst ? CLOSE_ZOOM : map.getZoom(), { animate: false }));
      isFirst = false;
    });
  }, [map, follow]);

  useEffect(() => {
    if (!map) return undefined;
    return effect(() => {
      const scene = {
        pins: pins.value,
        areas: [...live.areas.value.values()],
        followed: follow,
        now: now.value,
        isNight: isNight.value,
      };
      let frame = 0;
      const redraw = () => {
        cancelAnimationFrame(frame);
        frame = requestAnimationFrame(() => canvas.current && draw(canvas.current, map, scene));
      };
      redraw();
      map.on("move zoom resize", redraw);
      return () => {
        cancelAnimationFrame(frame);
        map.off("move zoom resize", redraw);
      };
    });
  }, [map, follow]);

  function zoom(step: number) {
    if (follow === null) isMoved.value = true;
    map?.setZoom(map.getZoom() + step);
  }

  function recentre() {
    if (!isFixed) followed.value = null;
    isMoved.value = false;
  }

  return (
    <section class="map" aria-label="Map">
      <div
        ref={ground}
        class="ground"
        role="application"
        aria-label="Map. The arrow keys move it."
        onWheel={() => (isMoved.value = true)}
        onTouchMove={() => (isMoved.value = true)}
      />
      <canvas ref={canvas} aria-hidden />
      <span class="north" role="img" aria-label="North is up">
        <Navigation2 /> N
      </span>
      <div class="map-buttons">
        <Button icon={Plus} label="Zoom in" onClick={() => zoom(1)} />
        <Button icon={Minus} label="Zoom out" onClick={() => zoom(-1)} />
        <Button icon={Maximize} label={isFixed ? "Centre on the caller" : "Show everyone"} onClick={recentre} />
      </div>
      {note.value !== "" && <p class="map-note">{note.value}</p>}
    </section>
  );
}
