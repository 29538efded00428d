// The real gateway, in a folder of its own.

import { execFile, spawn, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { eventually } from "./wait";

export const PASSWORD = "hunter2";
const [SIP_PORT, WEB_PORT] = [15_050, 18_443];

export const idOf = (name: string) => `sip:${name}@fire.example`;

/** JSON's strings and lists are also TOML's. */
export function table(name: string, keys: Record<string, unknown>): string {
  return [name, ...Object.entries(keys).map(([key, value]) => `${key} = ${JSON.stringify(value)}`), ""].join("\n");
}

export const user = (name: string, keys: object = {}) =>
  table("[[user]]", { id: idOf(name), password: PASSWORD, ...keys });

export const group = (name: string, members: readonly string[], keys: object = {}) =>
  table("[[group]]", { id: idOf(name), members: members.map(idOf), ...keys });

export class Gateway {
  readonly origin: string;
  readonly sip: string;
  private process: ChildProcess | undefined;

  /** `host` is a loopback address that nothing else uses. */
  constructor(
    private readonly program: string,
    readonly folder: string,
    readonly host: string,
  ) {
    this.origin = `https://${host}:${WEB_PORT}`;
    this.sip = `${host}:${SIP_PORT}`;
    process.on("exit", () => this.process?.kill("SIGKILL"));
  }

  writeSite(tables: readonly string[], web: object = {}) {
    const site = [
      // A machine that stalls must not pass for a flood.
      table("[gateway]", { domain: "fire.example", congestion_delay: "1m" }),
      table("[network]", { address: this.host, sip_port: SIP_PORT, media_ports: [20_000, 20_199] }),
      table("[web]", { port: WEB_PORT, ...web }),
    ];
    writeFileSync(join(this.folder, "site.toml"), [...site, ...tables].join("\n"));
  }

  log(): string {
    return readFileSync(join(this.folder, "log"), "utf8");
  }

  async start() {
    const log = openSync(join(this.folder, "log"), "w");
    const started = spawn(this.program, ["run", "-c", "site.toml"], { cwd: this.folder, stdio: ["ignore", log, log] });
    closeSync(log);
    this.process = started;
    await eventually("the gateway served HTTPS", () => {
      if (started.exitCode !== null) throw new Error(`The gateway ended: ${this.log()}`);
      return this.log().includes("serving https://");
    });
  }

  signal(signal: NodeJS.Signals) {
    this.process?.kill(signal);
  }

  async kill() {
    const running = this.process;
    this.process = undefined;
    if (running?.kill("SIGKILL")) await once(running, "exit");
  }

  /** Runs `talkgate WORDS`, and returns what it printed. */
  async command(...words: string[]): Promise<string> {
    return (await promisify(execFile)(this.program, [...words, "-c", "site.toml"], { cwd: this.folder })).stdout;
  }
}
