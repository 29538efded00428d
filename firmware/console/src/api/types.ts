// What the gateway answers, as docs/reference/api.md describes it. Only what the screens use is here.

export type Urgency = "normal" | "imminent-peril" | "emergency";

export interface Session {
  user: string;
  name: string | null;
  priority: number;
  rights: { watch: boolean; dispatch: boolean; recordings: boolean };
  domain: string;
  version: string;
  recording: boolean;
  now: number;
}

export interface Gateway {
  domain: string;
  vehicle: string | null;
  run: number;
  congested: boolean;
}

export interface Point {
  latitude: number;
  longitude: number;
}

export interface Position extends Point {
  reported_at: number;
}

export interface User {
  id: string;
  name: string | null;
  labels: Record<string, string>;
  state: "on" | "silent" | "out-of-reach" | "off" | "disabled";
  vehicle: string | null;
  groups: string[];
  /** Whether a console is open. `state` and `groups` are of radios alone. */
  console: boolean;
  position: Position | null;
}

export interface Group {
  id: string;
  name: string | null;
  disabled: boolean;
  members: string[];
  statuses: string[];
  urgency: Urgency;
  patched_into: string | null;
}

export interface Call {
  id: string;
  group: string | null;
  kind: string;
  urgency: Urgency;
  talkers: string[];
  queue: string[];
  participants: string[];
}

export interface Alert {
  id: string;
  kind: "emergency" | "alert" | "imminent-peril" | "stuck-button";
  user: string;
  name: string | null;
  agency: string;
  neighbour: boolean;
  group: string | null;
  private_call_with: string | null;
  raised_at: number | null;
  position: Position | null;
  remark: string | null;
  acknowledged: { by: string; given_at: number } | null;
}

export interface Patch {
  id: string;
  groups: string[];
  problems: Record<string, string>;
}

export interface Link {
  id: string;
  kind: "peer" | "vehicle" | "sip-core";
  name: string;
  state: "up" | "down" | "unknown";
  detail: string | null;
  problem: string | null;
}

export interface Alarm {
  id: string;
  kind: string;
  text: string;
}

export interface Area {
  id: string;
  group: string | null;
  parts: (
    { type: "circle"; centre: Point; radius_m: number } | { type: "polygon"; outline: Point[]; holes: Point[][] }
  )[];
}

export interface Message {
  id: string;
  sent_at: number;
  from: string;
  to: string;
  to_group: boolean;
  text: string | null;
  status: string | null;
  tally: { read: number; got: number; waiting: number; failed: number };
}

export interface MessageDetails extends Message {
  recipients: { user: string; state: string; cause: string | null }[];
  not_affiliated: string[];
}

export interface RollCall {
  id: string;
  group: string;
  started_at: number;
  running: boolean;
  speaking: boolean;
  faults: string[];
  tally: { missing: number; absent: number; answered: number };
}

export interface RollCallMember {
  user: string;
  state: "missing" | "absent" | "answered";
  answer: { by: "press" | "message"; after_s: number; words: string | null } | null;
  needs_help: boolean;
  notes: string[];
}

export interface Outcome {
  group: string;
  heard: boolean;
  fault: string | null;
  far_side: boolean;
  reached: string[];
  missed: { user: string; affiliated: boolean; cause: string }[];
}

export interface Announcement {
  id: string;
  by: string;
  groups: string[];
  started_at: number;
  notices: { group: string; text: string }[];
  outcomes: Outcome[] | null;
}

export interface Burst {
  id: string;
  started_at: number;
  duration_ms: number;
  user: string | null;
  parties: string[];
  groups: string[];
  urgency: Urgency;
  complete: boolean;
}

export interface Gap {
  from_at: number;
  to_at: number | null;
  cause: string;
}

export interface Found {
  bursts: Burst[];
  gaps: Gap[];
  problems: string[];
  more: boolean;
}

export interface Hold {
  name: string;
  from_at: number;
  to_at: number | null;
}

export interface Why {
  reachable: boolean;
  findings: string[];
  refusals: { age_s: number; cause: string }[];
}

export interface Tiles {
  kind: "mbtiles" | "pmtiles";
  url: string;
  format: string;
  min_zoom: number;
  max_zoom: number;
  bounds: [number, number, number, number] | null;
  attribution: string | null;
}

/** The lists of the event stream, by the type of their entries. */
export interface Lists {
  users: User;
  groups: Group;
  calls: Call;
  alerts: Alert;
  patches: Patch;
  links: Link;
  alarms: Alarm;
  areas: Area;
  messages: Message;
  roll_calls: RollCall;
  announcements: Announcement;
  bursts: Burst;
}

export type Entries = { [Name in keyof Lists]?: Lists[Name][] };

export interface Update extends Entries {
  now: number;
  gateway?: Gateway;
  removed?: Partial<Record<keyof Lists, string[]>>;
}
