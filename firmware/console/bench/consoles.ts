// Keeps consoles open, each on the event stream and two groups. At the end of its input it prints the least that any got.
// Usage: node SCRIPT ORIGIN AUTHORITY PASSWORD COUNT

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { Client } from "./client";

const [origin = "", authority = "", password = "", count = ""] = process.argv.slice(2);
const received: { client: Client; frames: number; eventBytes: number }[] = [];

for (let number = 0; number < Number(count); number++) {
  const client = await Client.signIn({ origin, ca: readFileSync(authority) }, `console${number}`, password);
  const own = { client, frames: 0, eventBytes: 0 };
  received.push(own);
  (await client.events()).on("data", (bytes: Buffer) => (own.eventBytes += bytes.length));
  client.onFrame = () => own.frames++;
  await client.listen([`group${2 * number}`, `group${2 * number + 1}`]);
}
console.error("listening");
await once(process.stdin.resume(), "end");

const least = (key: "frames" | "eventBytes") => Math.min(...received.map((own) => own[key]));
const warned = received.filter(({ client }) => client.errors > 0).length;
console.log(JSON.stringify({ frames: least("frames"), event_bytes: least("eventBytes"), warned }));
process.exit();
