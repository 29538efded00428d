// The layer of the site's own tiles, raster or vector.

import { latLngBounds, tileLayer, type GridLayer } from "leaflet";
import { leafletRasterLayer, PMTiles } from "pmtiles";
import type { Tiles } from "../api/types";

export const MOST_ZOOM = 20;

export function boundsOf({ bounds }: Tiles) {
  return bounds && latLngBounds([bounds[1], bounds[0]], [bounds[3], bounds[2]]);
}

export async function layerOf(tiles: Tiles): Promise<GridLayer> {
  const options = { maxZoom: MOST_ZOOM, minZoom: tiles.min_zoom, noWrap: true };
  // The browser keeps tiles for some minutes, and must not take an earlier map's for these.
  const url = tiles.kind === "mbtiles" ? `${tiles.url}?format=${tiles.format}` : tiles.url;
  if (tiles.format === "mvt") return (await import("./vector")).vectorLayer({ ...tiles, url }, options);
  const raster = { ...options, maxNativeZoom: tiles.max_zoom };
  if (tiles.kind === "mbtiles") return tileLayer(url, raster);
  return leafletRasterLayer(new PMTiles(url), raster) as GridLayer;
}

/** A map's credit is often HTML, of which only the words are wanted. */
export async function creditOf(tiles: Tiles): Promise<string> {
  const about = tiles.kind === "pmtiles" ? await new PMTiles(tiles.url).getMetadata() : tiles;
  const credit = (about as { attribution?: unknown } | null)?.attribution;
  return typeof credit === "string" ? credit.replace(/<[^>]*>/g, "").replaceAll("&copy;", "©") : "";
}
