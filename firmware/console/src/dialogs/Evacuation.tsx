import { useSignal } from "@preact/signals";
import { CircleCheck, Forward, Megaphone, TriangleAlert } from "lucide-preact";
import { post } from "../api/client";
import type { Announcement, Outcome } from "../api/types";
import { Button } from "../parts/Button";
import { conclude, Dialog } from "../parts/Dialog";
import { Picker } from "../parts/Picker";
import { useGuard } from "../parts/useGuard";
import { headcounts, live } from "../state/live";
import { listened } from "../state/radio";
import { barToActing } from "../state/session";
import { nameOf, namesOf, people, sentence, timeOf } from "../state/words";
import { groupChoices } from "./choices";
import { whoIsIn } from "./questions";

export function Evacuate({ first = listened.value }: { first?: readonly string[] }) {
  const ticked = useSignal<readonly string[]>(first.filter((id) => live.groups.value.get(id)?.disabled === false));
  const groups = ticked.value;
  const sound = () => conclude("sound the evacuation tone", () => post("evacuate", { groups }).then(() => null));
  const [guard, choices] = [useGuard(), groupChoices(first)];
  const bar = barToActing.value ?? (groups.length > 0 ? guard : "Tick a talkgroup.");
  const inUse = choices.map(({ id }) => id).filter((id) => headcounts.value.has(id) || groups.includes(id));
  const action = (
    <Button icon={Megaphone} look="danger" bar={bar} onClick={sound}>
      Sound the tone
    </Button>
  );
  return (
    <Dialog title="Sound the evacuation tone?" isDrastic actions={action}>
      <Picker label="Talkgroups" choices={choices} ticked={ticked} />
      <Button bar={inUse.length > groups.length ? null : "They are all ticked."} onClick={() => (ticked.value = inUse)}>
        Tick every talkgroup in use
      </Button>
      <p class="summary">
        {groups.length > 0
          ? `The tone takes the floor on ${namesOf(groups)}, and cannot be stopped. ${whoIsIn(groups)}`
          : "Tick the talkgroups that must evacuate."}
      </p>
    </Dialog>
  );
}

/** The group of an outcome may be followed by " at VEHICLE". */
const placeOf = ({ group }: { group: string }) => group.replace(/^\S+/, nameOf);

/** A member with no radio signed on is most likely off duty, and must not hide one who is in the building. */
function isOnDuty({ user, affiliated }: Outcome["missed"][number]): boolean {
  return affiliated || !["off", "disabled"].includes(live.users.value.get(user)?.state ?? "");
}

/** The gateway counts only radios, and so would name the officer who sounded it. */
function missedIn({ missed }: Outcome) {
  return missed.filter((it) => isOnDuty(it) || !live.users.value.get(it.user)?.console);
}

export function verdictOf({ groups, outcomes, notices }: Announcement): string {
  if (!outcomes) return `Evacuation tone ${notices.length > 0 ? "HELD UP" : "sounding"} on ${namesOf(groups)}`;
  const unheard = outcomes.filter(({ heard }) => !heard);
  if (unheard.length > 0) return `Evacuation NOT HEARD on ${unheard.map(placeOf).join(", ")}`;
  const reached = new Set(outcomes.flatMap((it) => it.reached));
  const missed = outcomes.flatMap(missedIn).filter(({ user }) => !reached.has(user));
  const onDuty = new Set(missed.filter(isOnDuty).map(({ user }) => user));
  if (onDuty.size > 0) return `Evacuation MISSED ${namesOf([...onDuty], 3)}`;
  const away = new Set(missed.map(({ user }) => user)).size;
  return `Evacuation tone played on ${namesOf(groups)}${away > 0 ? `, but ${away} had no radio on` : ""}`;
}

function Result({ outcome }: { outcome: Outcome }) {
  const missed = missedIn(outcome).sort((a, b) => Number(isOnDuty(b)) - Number(isOnDuty(a)));
  const isWhole = outcome.heard && missed.length === 0;
  const Icon = !isWhole ? TriangleAlert : outcome.far_side ? Forward : CircleCheck;
  const good = outcome.far_side ? "passed on" : `reached ${people(outcome.reached.length)}`;
  return (
    <li class={`item boxed toned ${isWhole ? "good" : outcome.heard ? "warning" : "danger"}`}>
      <Icon />
      <p>
        <strong>
          {placeOf(outcome)}: {outcome.heard ? good : "NOT HEARD"}
        </strong>
        {outcome.fault !== null && <span>{sentence(outcome.fault)}</span>}
        {missed.map(({ user, cause }) => (
          <span key={user}>
            Missed <b>{nameOf(user)}</b>. {sentence(cause)}
          </span>
        ))}
      </p>
    </li>
  );
}

export function Evacuation({ id }: { id: string }) {
  const announcement = live.announcements.value.get(id);
  if (!announcement)
    return <Dialog title="Evacuation">The gateway has restarted, and its outcome is not known.</Dialog>;
  const outcomes = [...(announcement.outcomes ?? [])].sort((a, b) => Number(a.heard) - Number(b.heard));
  return (
    <Dialog title={verdictOf(announcement)}>
      <p>
        Sounded by {nameOf(announcement.by)} at {timeOf(announcement.started_at)}. Run a roll call to learn who is out.
      </p>
      {announcement.notices.map((notice) => (
        <p key={notice.group + notice.text}>
          <b>{placeOf(notice)}:</b> {sentence(notice.text)}
        </p>
      ))}
      <ul class="spaced">
        {outcomes.map((outcome) => (
          <Result key={outcome.group} outcome={outcome} />
        ))}
      </ul>
    </Dialog>
  );
}
