import { signal } from "@preact/signals";
import { Archive, ChevronDown, Download, History, Lock, TriangleAlert } from "lucide-preact";
import { query } from "../api/client";
import type { Burst, Found, Gap } from "../api/types";
import { groupChoices, userChoices } from "../dialogs/choices";
import { ExportDialog, HoldDialog, PeriodDialog, periodText, type Filter } from "../dialogs/Incident";
import { BURST_PX, BurstRow } from "../parts/BurstRow";
import { Button } from "../parts/Button";
import { LongList } from "../parts/LongList";
import { Empty, Panel } from "../parts/Panel";
import { pickOne } from "../parts/Picker";
import { useAnswer } from "../parts/useAnswer";
import { newestBursts } from "../state/live";
import { open } from "../state/overlays";
import { barToRecordings, session } from "../state/session";
import { count, nameOf, sentence, timeOf } from "../state/words";

const LIMIT = 500;

const filter = signal<Filter>({ from: null, to: null, group: null, user: null });
const change = (part: Partial<Filter>) => (filter.value = { ...filter.value, ...part });

function Filters() {
  const { group, user } = filter.value;
  const pickGroup = () => pickOne("Talkgroup", groupChoices(), (id) => change({ group: id }));
  const pickUser = () => pickOne("Talker", userChoices(), (id) => change({ user: id }));
  const isNarrowed = Object.values(filter.value).some((it) => it !== null);
  return (
    <div class="form filters scrolls">
      <Button
        icon={ChevronDown}
        look="chooser wide"
        onClick={() => open(<PeriodDialog filter={filter.value} onChange={change} />)}
      >
        Time: <b>{periodText(filter.value)}</b>
      </Button>
      <Button icon={ChevronDown} look="chooser" onClick={pickGroup}>
        Group: <b>{group === null ? "all" : nameOf(group)}</b>
      </Button>
      <Button icon={ChevronDown} look="chooser" onClick={pickUser}>
        Talker: <b>{user === null ? "all" : nameOf(user)}</b>
      </Button>
      {isNarrowed && (
        <Button look="wide" onClick={() => change({ from: null, to: null, group: null, user: null })}>
          Show everything
        </Button>
      )}
      <Button icon={Archive} onClick={() => open(<HoldDialog filter={filter.value} />)}>
        Hold
      </Button>
      <Button icon={Download} look="primary" onClick={() => open(<ExportDialog filter={filter.value} />)}>
        Export
      </Button>
    </div>
  );
}

function GapRow({ gap }: { gap: Gap }) {
  return (
    <div class="row toned warning">
      <TriangleAlert />
      <span class="lines">
        <strong>
          Gap from {timeOf(gap.from_at)} {gap.to_at === null ? "until now" : `to ${timeOf(gap.to_at)}`}
        </strong>{" "}
        <span class="minor">{sentence(gap.cause)}</span>
      </span>
    </div>
  );
}

const isGap = (row: Burst | Gap) => "cause" in row;
const startOf = (row: Burst | Gap) => (isGap(row) ? row.from_at : row.started_at);

function Results() {
  const { answer, fault } = useAnswer<Found>(
    `recordings?${query({ ...filter.value, limit: LIMIT })}`,
    newestBursts.value[0]?.id,
  );
  const rows = [...(answer?.bursts ?? []), ...(answer?.gaps ?? [])].sort((a, b) => startOf(b) - startOf(a));
  const found = answer && `${count(answer.bursts.length, "burst")} · ${count(answer.gaps.length, "gap")}`;
  const summary = answer?.more ? `The newest ${LIMIT}. Narrow the search for older ones.` : (found ?? "");
  return (
    <Panel title="Recordings" summary={summary}>
      {session.value?.recording === false && (
        <p class="item toned warning">
          <TriangleAlert /> Recording is off on this gateway. Nothing new is kept.
        </p>
      )}
      {answer?.problems.slice(0, 3).map((problem) => (
        <p key={problem} class="item toned warning">
          <TriangleAlert /> {sentence(problem)}
        </p>
      ))}
      {rows.length === 0 && <Empty icon={History}>{answer ? "Nothing is found." : (fault ?? "Searching…")}</Empty>}
      <LongList
        label="Recordings"
        rows={rows}
        keyOf={(row) => (isGap(row) ? `${row.from_at} ${row.cause}` : row.id)}
        heightOf={() => BURST_PX}
        isHeading={isGap}
      >
        {(row) => (isGap(row) ? <GapRow gap={row} /> : <BurstRow burst={row} />)}
      </LongList>
    </Panel>
  );
}

export function Recordings() {
  if (barToRecordings.value !== null) {
    return (
      <div class="screen">
        <Panel title="Recordings">
          <Empty icon={Lock}>{barToRecordings.value}</Empty>
        </Panel>
      </div>
    );
  }
  return (
    <div class="screen split">
      <Panel title="Find an incident" look="side headless">
        <Filters />
      </Panel>
      <Results />
    </div>
  );
}
