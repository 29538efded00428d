// Maps in which every tile is the same.

import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";

function varint(value: number): number[] {
  return value < 128 ? [value] : [(value % 128) + 128, ...varint(Math.floor(value / 128))];
}

const field = (number: number, bytes: readonly number[]) => [number * 8 + 2, ...varint(bytes.length), ...bytes];

/** A layer of a Mapbox vector tile with one line (2) or polygon (3), which goes by these steps from a corner. */
function layer(name: string, type: 2 | 3, steps: readonly number[]): number[] {
  const [x = 0, y = 0, ...rest] = steps.map((step) => (step << 1) ^ (step >> 31));
  const geometry = [9, x, y, (rest.length / 2) * 8 + 2, ...rest, ...(type === 3 ? [15] : [])].flatMap(varint);
  return field(3, [15 * 8, 2, ...field(1, [...Buffer.from(name)]), ...field(2, [3 * 8, type, ...field(4, geometry)])]);
}

/** Water, with roads across it. */
export const VECTOR_TILE = Buffer.from([
  ...layer("water", 3, [0, 0, 4096, 0, 0, 4096, -4096, 0]),
  ...layer("roads", 2, [0, 0, 4096, 4096, -4096, 0, 4096, -4096]),
]);

export function writePmtiles(path: string, tile: Buffer, format: "mvt" | "png", credit: string) {
  const directory = Buffer.from([1, 0, (4 ** 16 - 1) / 3, tile.length, 1].flatMap(varint));
  const metadata = Buffer.from(JSON.stringify({ attribution: credit }));
  const head = Buffer.alloc(127);
  head.write("PMTiles\x03");
  const data = head.length + directory.length + metadata.length;
  const places = [
    head.length,
    directory.length,
    head.length + directory.length,
    metadata.length,
    data,
    0,
    data,
    tile.length,
  ];
  places.forEach((value, index) => head.writeBigUInt64LE(BigInt(value), 8 + 8 * index));
  // It is clustered and not compressed, with the zooms from 0 to 15.
  head.set([1, 1, 1, format === "mvt" ? 1 : 2, 0, 15], 96);
  [-180, -85, 180, 85].forEach((degrees, index) => head.writeInt32LE(degrees * 1e7, 102 + 4 * index));
  writeFileSync(path, Buffer.concat([head, directory, metadata, tile]));
}

const MBTILES = `
import math, sqlite3, sys
path, format, credit, latitude, longitude = sys.argv[1:]
tile = sys.stdin.buffer.read()
with sqlite3.connect(path) as file:
    file.execute("create table metadata (name text, value text)")
    file.execute("create table tiles (zoom_level integer, tile_column integer, tile_row integer, tile_data blob)")
    file.execute("create unique index tile_index on tiles (zoom_level, tile_column, tile_row)")
    about = dict(format=format, attribution=credit, minzoom=0, maxzoom=15)
    file.executemany("insert into metadata values (?, ?)", about.items())
    for zoom in range(16):
        x = int((float(longitude) / 360 + 0.5) * 2**zoom)
        y = int((math.asinh(math.tan(math.radians(float(latitude)))) / math.tau + 0.5) * 2**zoom)
        near = [(zoom, x + i, y + j, tile) for i in range(-3, 4) for j in range(-3, 4)]
        file.executemany("insert into tiles values (?, ?, ?, ?)", near)
`;

/** It has tiles only near that place. */
export function writeMbtiles(
  path: string,
  tile: Buffer,
  format: "pbf" | "png",
  credit: string,
  near: readonly number[],
) {
  execFileSync("python3", ["-c", MBTILES, path, format, credit, ...near.map(String)], { input: tile });
}
