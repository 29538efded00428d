// Choosing the time of an incident, holding it, and exporting it.

import { useSignal, type Signal } from "@preact/signals";
import { Archive, Download } from "lucide-preact";
import { post, query, request } from "../api/client";
import type { Hold } from "../api/types";
import { Button } from "../parts/Button";
import { askFirst, conclude, Dialog } from "../parts/Dialog";
import { useAnswer } from "../parts/useAnswer";
import { exactNow } from "../state/live";
import { close } from "../state/overlays";
import { nameOf, plain, timeOf } from "../state/words";
import { Fact } from "./Group";

export interface Filter {
  from: number | null;
  to: number | null;
  group: string | null;
  user: string | null;
}

export function periodText({ from, to }: Pick<Filter, "from" | "to">): string {
  if (from === null) return to === null ? "all" : `until ${timeOf(to)}`;
  return to === null ? `since ${timeOf(from)}` : `${timeOf(from)} to ${timeOf(to)}`;
}

const MINUTES = { "15 minutes": 15, hour: 60, "6 hours": 360, "24 hours": 1440 };

function TimeField({ name, time }: { name: string; time: Signal<number | null> }) {
  const at = time.peek();
  const local = at === null ? "" : new Date(at - new Date(at).getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
  return (
    <label class="field">
      {name}
      <input
        type="datetime-local"
        defaultValue={local}
        onInput={({ currentTarget: { value } }) => (time.value = value ? new Date(value).getTime() : null)}
      />
    </label>
  );
}

export function PeriodDialog({ filter, onChange }: { filter: Filter; onChange: (part: Partial<Filter>) => void }) {
  const [from, to] = [useSignal(filter.from), useSignal(filter.to)];
  const choose = (period: Partial<Filter>) => {
    onChange(period);
    close();
  };
  const bar = (from.value ?? 0) > (to.value ?? Infinity) ? "The end is before the start." : null;
  const action = (
    <Button look="primary" bar={bar} onClick={() => choose({ from: from.value, to: to.value })}>
      Use these times
    </Button>
  );
  return (
    <Dialog title="Time of the incident" actions={action}>
      <div class="choices">
        {Object.entries(MINUTES).map(([name, minutes]) => (
          <Button key={name} onClick={() => choose({ from: exactNow() - minutes * 60_000, to: null })}>
            Last {name}
          </Button>
        ))}
      </div>
      <TimeField name="From" time={from} />
      <TimeField name="To" time={to} />
    </Dialog>
  );
}

async function download(filter: Filter) {
  // A long incident takes longer than other requests may.
  const response = await request(`export?${query({ ...filter })}`, { signal: null });
  const link = document.createElement("a");
  link.download = /filename="([^"]+)"/.exec(response.headers.get("Content-Disposition") ?? "")?.[1] ?? "incident";
  link.href = URL.createObjectURL(await response.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  return `${link.download} is in this device’s downloads.`;
}

export function ExportDialog({ filter }: { filter: Filter }) {
  const isBusy = useSignal(false);
  async function start() {
    isBusy.value = true;
    await conclude("export", () => download(filter));
    isBusy.value = false;
  }
  const action = (
    <Button icon={Download} look="primary" onClick={start}>
      {isBusy.value ? "Exporting…" : "Export"}
    </Button>
  );
  return (
    <Dialog title="Export the incident" actions={action}>
      <dl class="facts">
        <Fact name="Time">{periodText(filter)}</Fact>
        <Fact name="Talkgroup">{filter.group === null ? "all" : nameOf(filter.group)}</Fact>
        <Fact name="Talker">{filter.user === null ? "all" : nameOf(filter.user)}</Fact>
      </dl>
      <p>
        The download has the voice, a report and a signed list of its files. The export is recorded under your name.
      </p>
    </Dialog>
  );
}

function askToRelease({ name }: Hold) {
  askFirst({
    title: `Release ${plain(name)}?`,
    effects: ["What is past the limits of age and size will be deleted for good."],
    verb: "Release",
    action: () =>
      request(`holds/${encodeURIComponent(name)}`, { method: "DELETE" }).then(() => `${plain(name)} is released.`),
  });
}

export function HoldDialog({ filter }: { filter: Filter }) {
  const name = useSignal("");
  const { answer, fault } = useAnswer<{ holds: Hold[] }>("holds");
  const hold = () =>
    conclude("hold it", async () => {
      await post("holds", { name: name.value.trim(), from: filter.from ?? 0, to: filter.to ?? exactNow() });
      return `${plain(name.value)} is held.`;
    });
  const action = (
    <Button icon={Archive} look="primary" bar={name.value.trim() ? null : "Give it a name."} onClick={hold}>
      Hold
    </Button>
  );
  return (
    <Dialog title="Hold the incident" actions={action}>
      <p>
        A hold keeps the voice of every talkgroup past the limits of age and size. Time:{" "}
        <b>{periodText({ ...filter, to: filter.to ?? exactNow() })}</b>.
      </p>
      <label class="field">
        Name of the incident
        <input onInput={(event) => (name.value = event.currentTarget.value)} />
      </label>
      {fault !== undefined && <p>{fault}</p>}
      {answer?.holds.map((it) => (
        <div key={it.name} class="item boxed">
          <Archive />
          <p>
            <strong>{plain(it.name)}</strong>
            <span class="minor">{periodText({ from: it.from_at || null, to: it.to_at })}</span>
          </p>
          <Button look="risky" label={`Release ${it.name}`} onClick={() => askToRelease(it)}>
            Release
          </Button>
        </div>
      ))}
    </Dialog>
  );
}
