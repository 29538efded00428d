// The press-to-talk button, with what is being heard beside it.

import { Ban, Hourglass, Mic, MicOff, Phone, PhoneIncoming, PhoneOff, Square, Volume2, VolumeX } from "lucide-preact";
import { useEffect, useRef } from "preact/hooks";
import { Button } from "../parts/Button";
import { replaying, stopReplay } from "../sound/replay";
import { barToTalking, buttonTarget, microphoneFault, press, targetName } from "../state/button";
import { ownCalls, radio, selectedCall, voice } from "../state/radio";
import { mayDispatch, me } from "../state/session";
import { count, nameOf, namesOf, sentence, timeOf } from "../state/words";
import type { VoiceCall } from "../voice/types";

function Meter({ of }: { of: "microphone" | "output" }) {
  const bar = useRef<HTMLSpanElement>(null);
  useEffect(() => {
    const timer = setInterval(() => {
      const level = Math.min(1, Math.sqrt(2 * (voice.value?.levels()[of] ?? 0)));
      if (bar.current) bar.current.style.transform = `scaleX(${level})`;
    }, 80);
    return () => clearInterval(timer);
  }, [of]);
  return (
    <span class="meter">
      <span ref={bar} />
    </span>
  );
}

function face() {
  const [to, bar, pressed] = [buttonTarget.value, barToTalking.value, radio.value?.press];
  const name = to ? targetName(to) : "";
  const cause = sentence(pressed?.cause ?? "no cause was given");
  switch (pressed?.state) {
    case "requesting":
      return { look: "waiting", Icon: Hourglass, title: "Wait…", detail: `Asking for ${name}` };
    case "queued": {
      const title = pressed.position === null ? "Queued" : `Queued: number ${pressed.position}`;
      return { look: "waiting", Icon: Hourglass, title, detail: `Keep holding for ${name}` };
    }
    case "granted":
      if (microphoneFault.value === null)
        return { look: "granted", Icon: Mic, title: "Talk now", detail: `On air to ${name}` };
      return { look: "refused", Icon: MicOff, title: "Not heard", detail: microphoneFault.value };
    case "denied":
      return { look: "refused", Icon: Ban, title: "Refused", detail: cause };
    case "revoked":
      return { look: "refused", Icon: Ban, title: "Cut off", detail: cause };
    case undefined:
      if (bar === null) return { look: "ready", Icon: Mic, title: "Hold to talk", detail: `to ${name}` };
      return { look: "barred", Icon: MicOff, title: mayDispatch.value ? "Cannot talk" : "Listen only", detail: bar };
  }
}

function TalkButton() {
  const { look, Icon, title, detail } = face();
  return (
    <button
      type="button"
      class={`talk ${look}`}
      aria-disabled={look === "barred"}
      aria-keyshortcuts="Space F2"
      onPointerDown={(event) => event.button === 0 && press(event.pointerId)}
      onContextMenu={(event) => {
        // A long touch must neither open a menu nor let go.
        event.preventDefault();
        event.stopPropagation();
      }}
    >
      <Icon />
      <span class="lines" aria-live="assertive">
        <strong>{title}</strong> <span>{detail}</span>
      </span>
      {look === "ready" && <kbd aria-hidden>Space</kbd>}
      {look === "granted" && <Meter of="microphone" />}
    </button>
  );
}

function Hearing() {
  const [state, burst] = [radio.value, replaying.value?.burst];
  const talking = state?.calls.filter(({ talker }) => talker !== null && talker !== me.value) ?? [];
  const heard = talking.find(({ group }) => group === state?.selected) ?? talking[0];
  const groups = state?.groups.filter((it) => it.state === "listening").map(({ id }) => id) ?? [];
  const failed = state?.groups.filter((it) => it.state === "failed").map(({ id }) => id) ?? [];
  if (burst) {
    return (
      <div class="hearing active">
        <span class="lines">
          <span class="minor">Replay of {timeOf(burst.started_at)}</span> <strong>{nameOf(burst.user)}</strong>
        </span>
        <Button icon={Square} onClick={stopReplay}>
          Stop
        </Button>
      </div>
    );
  }
  if (heard) {
    const where = heard.group === null ? "in your call" : `on ${nameOf(heard.group)}`;
    return (
      <div class="hearing active">
        {heard.fault === null ? <Volume2 /> : <VolumeX />}
        <span class="lines">
          <strong>{nameOf(heard.talker)}</strong>{" "}
          <span class="minor">
            {heard.fault === null ? where : `cannot be heard ${where}`}
            {talking.length > 1 && `, and ${talking.length - 1} more`}
          </span>
        </span>
        <Meter of="output" />
      </div>
    );
  }
  return (
    <div class="hearing">
      {groups.length > 0 ? <Volume2 /> : <VolumeX />}
      <span class="lines">
        <strong>{groups.length > 0 ? `Listening to ${count(groups.length, "talkgroup")}` : "Not listening"}</strong>{" "}
        <span class="minor">{failed.length > 0 ? `Cannot hear ${namesOf(failed)}` : namesOf(groups)}</span>
      </span>
    </div>
  );
}

function OwnCall({ call }: { call: VoiceCall }) {
  const isRinging = call.state === "ringing";
  const kind = `${call.urgency === "normal" ? "" : "EMERGENCY "}${call.kind === "adhoc" ? "Ad hoc" : "Private"} call`;
  const state = { ringing: "from", calling: "ringing at", connected: "with" }[call.state];
  return (
    <div class={isRinging ? "strip call ringing" : "strip call"} role={isRinging ? "alert" : "status"}>
      {isRinging ? <PhoneIncoming /> : <Phone />}
      <span>
        {kind} {state} <strong>{namesOf(call.users, 3)}</strong>
        {call.fault !== null && `. ${sentence(call.fault)}`}
      </span>
      {isRinging && (
        <Button icon={Phone} look="good" onClick={() => voice.value?.answer(call.id)}>
          Answer
        </Button>
      )}
      {!isRinging && selectedCall.value !== call.id && (
        <Button onClick={() => (selectedCall.value = call.id)}>Talk here</Button>
      )}
      <Button
        icon={PhoneOff}
        look={isRinging ? "shrinks" : ""}
        label={isRinging ? "Decline" : "Hang up"}
        onClick={() => voice.value?.hangUp(call.id)}
      >
        {isRinging ? "Decline" : "Hang up"}
      </Button>
    </div>
  );
}

export function TalkBar() {
  if (!voice.value) return null;
  return (
    <>
      {ownCalls.value.map((call) => (
        <OwnCall key={call.id} call={call} />
      ))}
      <div class="talk-bar chrome">
        <Hearing />
        <TalkButton />
      </div>
    </>
  );
}
