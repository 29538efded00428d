// The socket to the gateway, which is opened again whenever it is lost.

import { FRAME_SAMPLES } from "./frames";
import type { ListenedGroup, Press, Target, VoiceCall } from "./types";

export interface GatewayState {
  readonly may_talk: boolean;
  readonly groups: readonly ListenedGroup[];
  readonly calls: readonly VoiceCall[];
  readonly press: Press | null;
}

export type News =
  | ({ type: "state" } & GatewayState)
  | { type: "ended"; call: number; kind: VoiceCall["kind"]; cause: string }
  | { type: "error"; request: string | null; error: string }
  | { type: "closing"; error: string }
  | { type: "alive" };

export type Order =
  | { type: "listen"; groups: readonly string[] }
  | ({ type: "press" } & Target)
  | { type: "release" }
  | { type: "call"; users: readonly string[]; adhoc: boolean }
  | { type: "answer" | "hang-up"; call: number };

export interface LinkEvents {
  opened(): void;
  news(news: News): void;
  sound(call: number, source: number, samples: Int16Array): void;
  lost(): void;
}

const LONGEST_SILENCE_MS = 5000;
const FIRST_WAIT_MS = 250;
const LONGEST_WAIT_MS = 2000;
const HEADER_BYTES = 8;
/** Half a second of speech. More would only build up delay. */
const MOST_UNSENT_BYTES = 16_000;

export class Link {
  private socket: WebSocket | undefined;
  /** Until the socket counts as lost, or while there is none, until the next try. */
  private timer: number | undefined;
  private wait = FIRST_WAIT_MS;

  constructor(private readonly events: LinkEvents) {
    this.connect();
  }

  private connect(): void {
    const url = new URL("/api/voice", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    this.socket = new WebSocket(url);
    this.socket.binaryType = "arraybuffer";
    this.socket.onopen = () => this.events.opened();
    this.socket.onmessage = ({ data }: MessageEvent<string | ArrayBuffer>) => this.take(data);
    this.socket.onclose = () => this.lose();
    this.setTimer(LONGEST_SILENCE_MS, () => this.lose());
  }

  private take(data: string | ArrayBuffer): void {
    if (typeof data === "string") {
      const news = JSON.parse(data) as News;
      if (news.type === "alive") this.wait = FIRST_WAIT_MS;
      this.setTimer(LONGEST_SILENCE_MS, () => this.lose());
      this.events.news(news);
    } else if (data.byteLength === HEADER_BYTES + 2 * FRAME_SAMPLES) {
      const header = new DataView(data);
      this.events.sound(header.getUint32(0, true), header.getUint32(4, true), new Int16Array(data, HEADER_BYTES));
    }
  }

  private lose(): void {
    this.close();
    this.setTimer(this.wait, () => this.connect());
    this.wait = Math.min(2 * this.wait, LONGEST_WAIT_MS);
    this.events.lost();
  }

  private setTimer(milliseconds: number, act: () => void): void {
    clearTimeout(this.timer);
    this.timer = window.setTimeout(act, milliseconds);
  }

  /** Returns whether it was sent. */
  send(order: Order): boolean {
    if (this.socket?.readyState !== WebSocket.OPEN) return false;
    this.socket.send(JSON.stringify(order));
    return true;
  }

  sendSound(frame: Int16Array<ArrayBuffer>): boolean {
    if (this.socket?.readyState !== WebSocket.OPEN || this.socket.bufferedAmount > MOST_UNSENT_BYTES) return false;
    this.socket.send(frame);
    return true;
  }

  close(): void {
    clearTimeout(this.timer);
    if (this.socket) this.socket.onopen = this.socket.onmessage = this.socket.onclose = null;
    this.socket?.close();
    this.socket = undefined;
  }
}
