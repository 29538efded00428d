import { signal } from "@preact/signals";
import { CircleCheck, CircleHelp, CircleMinus, ClipboardCheck, Plus, Siren, TriangleAlert } from "lucide-preact";
import { post } from "../api/client";
import type { RollCall, RollCallMember } from "../api/types";
import { groupChoices } from "../dialogs/choices";
import { Person } from "../dialogs/Person";
import { askForRollCall } from "../dialogs/RollCall";
import { Button } from "../parts/Button";
import { askFirst } from "../parts/Dialog";
import { LongList } from "../parts/LongList";
import { Empty, Panel } from "../parts/Panel";
import { pickOne } from "../parts/Picker";
import { useAnswer } from "../parts/useAnswer";
import { live } from "../state/live";
import { maydaysByUser } from "../state/maydays";
import { attempt, open } from "../state/overlays";
import { barToActing } from "../state/session";
import type { Standing } from "../state/standing";
import { nameOf, namesOf, plain, sentence, span, stopwatch, timeOf } from "../state/words";

const ROW_PX = 60;

export const shownRollCall = signal<string | null>(null);

function standingOf({ state, answer, needs_help }: RollCallMember): Standing {
  const how = answer?.words ? `“${plain(answer.words)}”` : `by ${answer?.by ?? "radio"}`;
  const answered = answer ? `Answered ${how} after ${span(answer.after_s * 1000)}` : "No answer";
  if (needs_help) return { icon: Siren, tone: "danger", words: `NEEDS HELP · ${answered}` };
  if (state === "answered") return { icon: CircleCheck, tone: "good", words: answered };
  if (state === "absent") return { icon: CircleMinus, tone: "quiet", words: "Not asked" };
  return { icon: CircleHelp, tone: "warning", words: "MISSING" };
}

function Member({ member }: { member: RollCallMember }) {
  const { icon: Icon, tone, words } = standingOf(member);
  return (
    <button type="button" class={`row toned ${tone}`} onClick={() => open(<Person id={member.user} />)}>
      <Icon />
      <span class="lines">
        <strong>{nameOf(member.user)}</strong>{" "}
        <span class="minor">{[words, ...member.notes.map(plain)].join(" · ")}</span>
      </span>
    </button>
  );
}

function Sheet({ rollCall }: { rollCall: RollCall }) {
  const { id, group, tally, running } = rollCall;
  const version = JSON.stringify([rollCall, ...maydaysByUser.value.keys()]);
  const { answer, fault } = useAnswer<{ members: RollCallMember[] }>(`roll-calls/${encodeURIComponent(id)}`, version);
  const members = answer?.members ?? [];
  const act = (action: string, outcome: string) => post("roll-calls", { group, action }).then(() => outcome);
  function askToEnd() {
    const missing = members.filter(({ state }) => state === "missing").map(({ user }) => user);
    askFirst({
      title: `End the roll call of ${nameOf(group)}?`,
      effects: [missing.length > 0 ? `STILL MISSING: ${namesOf(missing)}.` : `${tally.missing} missing.`],
      verb: "End the roll call",
      action: () => act("end", "The roll call has ended."),
    });
  }
  const tools = running && (
    <>
      <Button
        bar={barToActing.value}
        onClick={() => attempt("ask again", () => act("repeat", "They are asked again."))}
      >
        Ask again
      </Button>
      <Button look="risky" bar={barToActing.value} onClick={askToEnd}>
        End
      </Button>
    </>
  );
  const summary = running ? `${rollCall.speaking ? "Asking" : "Running"} ${stopwatch(rollCall.started_at)}` : "Ended";
  return (
    <Panel title={nameOf(group)} summary={summary} tools={tools}>
      <div class="tally" role="status">
        <p class={tally.missing > 0 ? "toned warning" : ""}>
          <b>{tally.missing}</b> missing
        </p>
        <p class={tally.answered > 0 ? "toned good" : ""}>
          <b>{tally.answered}</b> answered
        </p>
        <p>
          <b>{tally.absent}</b> not asked
        </p>
      </div>
      {[...rollCall.faults.map(sentence), ...(fault === undefined ? [] : [fault])].map((text) => (
        <p key={text} class="item toned warning">
          <TriangleAlert /> {text}
        </p>
      ))}
      <LongList label="Members" rows={members} keyOf={({ user }) => user} heightOf={() => ROW_PX}>
        {(member) => <Member member={member} />}
      </LongList>
    </Panel>
  );
}

export function RollCalls() {
  const all = [...live.roll_calls.value.values()].sort((a, b) => b.started_at - a.started_at);
  const shown = all.find(({ id }) => id === shownRollCall.value) ?? all[0];
  const start = (
    <Button
      icon={Plus}
      look="primary"
      bar={barToActing.value}
      onClick={() => pickOne("Roll call of", groupChoices(), askForRollCall)}
    >
      Start
    </Button>
  );
  return (
    <div class="screen split">
      <Panel title="Roll calls" tools={start} look="side">
        <div class="scrolls short">
          {all.map((it) => (
            <button
              key={it.id}
              type="button"
              class="row"
              aria-pressed={it === shown}
              onClick={() => (shownRollCall.value = it.id)}
            >
              <span class="lines">
                <strong>{nameOf(it.group)}</strong>{" "}
                <span class="minor">
                  {timeOf(it.started_at)} · {it.running ? "running" : "ended"} · {it.tally.missing} missing
                </span>
              </span>
            </button>
          ))}
        </div>
      </Panel>
      {shown ? (
        <Sheet rollCall={shown} />
      ) : (
        <Panel title="No roll call yet">
          <Empty icon={ClipboardCheck}>A roll call asks a talkgroup to answer, and shows who has not.</Empty>
        </Panel>
      )}
    </div>
  );
}
