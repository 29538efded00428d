// A plain style for vector tiles. It knows the layers of the Protomaps, OpenMapTiles and Shortbread schemas.

import type { GridLayer } from "leaflet";
import {
  CenteredTextSymbolizer,
  GeomType,
  leafletLayer,
  LineLabelSymbolizer,
  LineSymbolizer,
  PolygonSymbolizer,
  type LabelRule,
  type PaintRule,
} from "protomaps-leaflet";
import type { Tiles } from "../api/types";

const ROADS = ["roads", "transportation", "streets"];

const fill = (layers: string[], options: { fill: string; stroke?: string; width?: number }): PaintRule[] =>
  layers.map((dataLayer) => ({
    dataLayer,
    symbolizer: new PolygonSymbolizer(options),
    filter: (_, feature) => feature.geomType === GeomType.Polygon,
  }));

const line = (layers: string[], color: string, extra: number): PaintRule[] =>
  layers.map((dataLayer) => ({
    dataLayer,
    symbolizer: new LineSymbolizer({ color, width: (zoom) => extra + Math.max(0.5, 1.6 ** (zoom - 13)) }),
    filter: (_, feature) => feature.geomType === GeomType.Line,
  }));

const paintRules = [
  ...fill(["landuse", "landcover", "park", "land"], { fill: "#e3e9dc" }),
  ...fill(["water", "water_polygons", "ocean"], { fill: "#a9cdea" }),
  ...line(["water", "waterway", "water_lines"], "#a9cdea", 0),
  ...fill(["buildings", "building"], { fill: "#d3d0c9", stroke: "#9d9990", width: 1 }),
  ...line(ROADS, "#8f969c", 1.5),
  ...line(ROADS, "#ffffff", 0),
];

const text = { fill: "#30383f", stroke: "#ffffff", width: 2, font: "600 12px sans-serif" };
const labels = (layers: string[], symbolizer: LabelRule["symbolizer"], minzoom: number): LabelRule[] =>
  layers.map((dataLayer) => ({ dataLayer, symbolizer, minzoom }));

const labelRules = [
  ...labels(["places", "place", "place_labels"], new CenteredTextSymbolizer(text), 0),
  ...labels(["roads", "transportation_name", "street_labels"], new LineLabelSymbolizer(text), 14),
  ...labels(["housenumber", "addresses"], new CenteredTextSymbolizer({ ...text, labelProps: ["housenumber"] }), 18),
];

export function vectorLayer({ url, max_zoom }: Tiles, options: { minZoom: number; maxZoom: number }): GridLayer {
  return leafletLayer({ ...options, url, maxDataZoom: max_zoom, paintRules, labelRules }) as unknown as GridLayer;
}
