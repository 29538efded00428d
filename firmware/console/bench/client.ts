// A console with no browser: the HTTP API and the socket of live audio.

import assert from "node:assert/strict";
import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import { request } from "node:https";
import { json } from "node:stream/consumers";
import WebSocket from "ws";
import { eventually } from "../tests/rig/wait";

export interface Server {
  origin: string;
  /** The gateway's authority, in PEM. */
  ca: Buffer;
}

interface State {
  type: string;
  groups: { state: string }[];
  press: { state: string } | null;
}

/** The call and the source. */
const HEADER_BYTES = 8;

export class Client {
  private state: State | undefined;
  private socket: WebSocket | undefined;
  errors = 0;
  onFrame: ((samples: Int16Array) => void) | undefined;

  private constructor(
    private readonly server: Server,
    private readonly token: string,
  ) {}

  static async signIn(server: Server, user: string, password: string): Promise<Client> {
    const headers = { "content-type": "application/json" };
    const asked = request(`${server.origin}/api/session`, { method: "POST", headers, ca: server.ca });
    const [answer] = (await once(asked.end(JSON.stringify({ user, password, token: true })), "response")) as [
      IncomingMessage,
    ];
    const body = (await json(answer)) as { token?: string; error?: string };
    assert.ok(body.token, body.error);
    return new Client(server, body.token);
  }

  private get options() {
    return { ca: this.server.ca, headers: { authorization: `Bearer ${this.token}` } };
  }

  async events(): Promise<IncomingMessage> {
    const asked = request(`${this.server.origin}/api/events`, this.options);
    const [answer] = (await once(asked.end(), "response")) as [IncomingMessage];
    assert.equal(answer.statusCode, 200);
    return answer;
  }

  async listen(groups: readonly string[]) {
    this.socket = new WebSocket(`${this.server.origin.replace("https", "wss")}/api/voice`, this.options);
    this.socket.on("message", (data: Buffer, isSound) => {
      if (isSound) return this.onFrame?.(new Int16Array(Uint8Array.from(data.subarray(HEADER_BYTES)).buffer));
      const message = JSON.parse(data.toString()) as State;
      if (message.type === "state") this.state = message;
      if (message.type === "error") this.errors++;
    });
    await once(this.socket, "open");
    this.send({ type: "listen", groups });
    const listened = () => this.state?.groups.filter(({ state }) => state === "listening").length;
    await eventually(`a console listened to ${groups.join(" and ")}`, () => listened() === groups.length);
  }

  get hasFloor(): boolean {
    return this.state?.press?.state === "granted";
  }

  send(message: object) {
    this.socket?.send(JSON.stringify(message));
  }

  sendFrame(samples: Int16Array) {
    this.socket?.send(samples);
  }
}
