// What is shown across the top of every screen.

import { signal } from "@preact/signals";
import { Megaphone, MicOff, Siren, Unplug, VolumeX, X } from "lucide-preact";
import { Evacuation, verdictOf } from "../dialogs/Evacuation";
import { Button } from "../parts/Button";
import { isSpeakerBlocked } from "../sound/speaker";
import { microphoneFault } from "../state/button";
import { isLost, lastContactAt, live } from "../state/live";
import { maydays, opened, type Mayday } from "../state/maydays";
import { open } from "../state/overlays";
import { recall, remember } from "../state/preferences";
import { radio, voice } from "../state/radio";
import { ago, nameOf, sentence, stopwatch, timeOf } from "../state/words";

function Lost() {
  const at = lastContactAt();
  return (
    <div class="lost">
      <Unplug />
      <div>
        <p role="alert">
          <strong>Gateway lost</strong> Nothing here is live, and no mayday will show. Use a radio.
        </p>
        <p>{at !== null && `Last contact ${timeOf(at)}, ${ago(at)}. `}Trying again…</p>
      </div>
    </div>
  );
}

/** Whatever keeps the user from hearing or from being heard. */
export function Faults() {
  const state = radio.value;
  if (isLost.value) return <Lost />;
  if (!state) return null;
  return (
    <>
      {(state.link === "lost" || state.sound === "failed") && (
        <p class="strip warning" role="alert">
          <VolumeX />
          <span>
            <strong>No live audio.</strong> You cannot hear or talk.{" "}
            {state.sound === "failed" ? "This browser cannot play it." : state.linkCause && sentence(state.linkCause)}
          </span>
        </p>
      )}
      {(state.sound === "blocked" || isSpeakerBlocked.value) && (
        <p class="strip warning" role="alert">
          <VolumeX />
          <span>
            <strong>Sound is off.</strong> Touch the screen or press a key to turn it on.
          </span>
        </p>
      )}
      {microphoneFault.value !== null && (
        <div class="strip warning" role="alert">
          <MicOff />
          <span>
            <strong>You cannot be heard.</strong> {microphoneFault.value}
          </span>
          <Button onClick={() => voice.value?.openMicrophone()}>Try again</Button>
        </div>
      )}
    </>
  );
}

function Standing({ first, more }: { first: Mayday; more: number }) {
  const { acknowledged, raisedAt } = first;
  return (
    <div class="strip danger">
      <Siren />
      <span class="one-line">
        <strong>
          {first.title.toUpperCase()} {nameOf(first.user)}
          {more > 0 && ` and ${more} more`}
        </strong>
        {raisedAt !== null && ` · ${stopwatch(raisedAt)}`} ·{" "}
        {acknowledged ? `acknowledged by ${nameOf(acknowledged.by)}` : "NOT ACKNOWLEDGED"}
      </span>
      <Button label="Open the mayday" onClick={() => (opened.value = first.user)}>
        Open
      </Button>
    </div>
  );
}

const stored = recall("dismissed");
const dismissed = signal(Array.isArray(stored) ? stored.map(Number) : []);

function dismiss(startedAt: number) {
  dismissed.value = [...dismissed.value.slice(-31), startedAt];
  remember("dismissed", dismissed.value);
}

/** Maydays that stand, and the latest evacuation that has not been dismissed. */
export function Incidents() {
  const first = maydays.value.find(({ acknowledged }) => !acknowledged) ?? maydays.value[0];
  const [evacuation] = [...live.announcements.value.values()]
    .filter((it) => !dismissed.value.includes(it.started_at))
    .sort((a, b) => b.started_at - a.started_at);
  return (
    <>
      {first && <Standing first={first} more={maydays.value.length - 1} />}
      {evacuation && (
        <div class="strip warning">
          <Megaphone />
          <span class="one-line" role="status">
            <strong>{verdictOf(evacuation)}</strong> · {timeOf(evacuation.started_at)}
          </span>
          <Button onClick={() => open(<Evacuation id={evacuation.id} />)}>Details</Button>
          {evacuation.outcomes && <Button icon={X} label="Dismiss" onClick={() => dismiss(evacuation.started_at)} />}
        </div>
      )}
    </>
  );
}
