// A call for help takes over the screen until someone acknowledges it.

import { Check, Crosshair, MapPinOff, Phone, ShieldCheck, Siren } from "lucide-preact";
import { post, query } from "../api/client";
import type { Found } from "../api/types";
import { call } from "../dialogs/Call";
import { locate } from "../dialogs/Person";
import { askToClear } from "../dialogs/questions";
import { Faults } from "../frame/Strips";
import { TalkBar } from "../frame/TalkBar";
import { MapView } from "../map/MapView";
import { BurstRow } from "../parts/BurstRow";
import { Button } from "../parts/Button";
import { useModal } from "../parts/Dialog";
import { Notices } from "../parts/Notices";
import { Empty } from "../parts/Panel";
import { useAnswer } from "../parts/useAnswer";
import { useGuard } from "../parts/useGuard";
import { callsByTalker, isLost, live, newestBursts } from "../state/live";
import { maydays, opened, positionOf, putAside, unanswered, type Mayday } from "../state/maydays";
import { attempt } from "../state/overlays";
import { radio, select } from "../state/radio";
import { barToActing, barToReplay } from "../state/session";
import { ago, nameOf, placeText, plain, sentence, stopwatch, timeOf } from "../state/words";
import { contentOf, newestMessages } from "./Messages";

const LAST_BURSTS = 3;

function LastWords({ user }: { user: string }) {
  const bar = barToReplay.value;
  const recent = newestBursts.value.filter((burst) => burst.user === user).slice(0, LAST_BURSTS);
  const mustSearch = bar === null && recent.length === 0;
  const { answer, fault } = useAnswer<Found>(mustSearch ? `recordings?${query({ user, limit: LAST_BURSTS })}` : null);
  const bursts = bar === null ? (answer?.bursts ?? recent) : [];
  const message = newestMessages.value.find(({ from }) => from === user);
  const isTalking = callsByTalker.value.has(user) && !isLost.value;
  return (
    <section class="last-words" aria-label="Last words">
      <h2>Last words{isTalking && <span class="talker">Talking now</span>}</h2>
      {bursts.map((burst) => (
        <BurstRow key={burst.id} burst={burst} />
      ))}
      {bursts.length === 0 && <p>{bar ?? fault ?? "No voice is recorded yet."}</p>}
      {message && (
        <p>
          Wrote at {timeOf(message.sent_at)}: <b>{contentOf(message)}</b>
        </p>
      )}
    </section>
  );
}

function Whereabouts({ mayday }: { mayday: Mayday }) {
  const { user, group, alerts } = mayday;
  const [position, known] = [positionOf(user), live.users.value.get(user)];
  const partner = alerts.find((it) => it.private_call_with !== null)?.private_call_with;
  const details = [
    group !== null && `On ${nameOf(group)}`,
    partner && `In a private call with ${nameOf(partner)}`,
    known?.vehicle && plain(known.vehicle),
    alerts[0]?.neighbour && plain(alerts[0].agency),
    mayday.raisedAt !== null && `since ${timeOf(mayday.raisedAt)}`,
  ];
  const remark = alerts.find((it) => it.remark !== null)?.remark;
  return (
    <>
      <p class="caller">{nameOf(user)}</p>
      <p class="lead">{details.filter(Boolean).join(" · ")}</p>
      <p class="lead">
        <b>{position ? placeText(position) : "Position not known"}</b>{" "}
        {position && `· fix ${ago(position.reported_at)}`}
      </p>
      {known && known.state !== "on" && <p class="strip warning">The radio is out of contact.</p>}
      {remark && <p>{sentence(remark)}</p>}
    </>
  );
}

function acknowledge({ user, group }: Mayday) {
  return attempt("acknowledge", async () => {
    await post("acknowledge", { user });
    if (opened.value === user) opened.value = null;
    // The button goes on talking where it did.
    if (group !== null && radio.value?.groups.some(({ id, state }) => id === group && state !== "failed"))
      select(group);
    return null;
  });
}

function Answer({ mayday }: { mayday: Mayday }) {
  const guard = useGuard();
  const bar = barToActing.value;
  if (mayday.acknowledged) {
    return (
      <div class="answer">
        <p>
          <b>Acknowledged</b> by {nameOf(mayday.acknowledged.by)} at {timeOf(mayday.acknowledged.given_at)}
        </p>
        <Button icon={ShieldCheck} look="large risky" bar={bar} onClick={() => askToClear(mayday.user)}>
          All-clear
        </Button>
        <Button look="large primary" onClick={() => (opened.value = null)}>
          Back
        </Button>
      </div>
    );
  }
  if (bar !== null) {
    return (
      <div class="answer">
        <p>
          <b>You cannot acknowledge.</b> {bar}
        </p>
        <Button look="large" onClick={() => putAside(mayday)}>
          Silence on this screen
        </Button>
      </div>
    );
  }
  return (
    <div class="answer">
      <Button icon={Check} look="acknowledge" bar={guard} onClick={() => acknowledge(mayday)}>
        Acknowledge
      </Button>
    </div>
  );
}

export function TakeOver({ mayday }: { mayday: Mayday }) {
  const { user } = mayday;
  const element = useModal();
  // A browser closes a dialog at the second Escape, whatever the page says to the first.
  function onKeyDown(event: KeyboardEvent) {
    if (event.key !== "Escape") return;
    event.preventDefault();
    opened.value = null;
  }
  function onClose() {
    opened.value = null;
    if (element.current?.isConnected && unanswered.value.length > 0) element.current.showModal();
  }
  return (
    <dialog
      ref={element}
      class={mayday.acknowledged ? "take-over" : "take-over unanswered"}
      role="alertdialog"
      aria-label={`${mayday.title}: ${nameOf(user)}`}
      onKeyDown={onKeyDown}
      onClose={onClose}
    >
      <div class="take-over-head">
        <Siren />
        <h1 tabIndex={-1}>
          {mayday.title}
          {maydays.value.length > 1 && (
            <small>
              {" "}
              {maydays.value.indexOf(mayday) + 1} of {maydays.value.length}
            </small>
          )}
        </h1>
        {mayday.raisedAt !== null && <span role="timer">{stopwatch(mayday.raisedAt)}</span>}
      </div>
      <Faults />
      {maydays.value.length > 1 && (
        <div class="segments" role="group" aria-label="Calls for help">
          {maydays.value.map((it) => (
            <button
              key={it.user}
              type="button"
              class={it.acknowledged ? "" : "waits"}
              aria-pressed={it.user === user}
              onClick={() => (opened.value = it.user)}
            >
              {it.acknowledged ? <Check role="img" aria-label="Acknowledged:" /> : <Siren />}{" "}
              <span>{nameOf(it.user)}</span>
            </button>
          ))}
        </div>
      )}
      <div class="take-over-body">
        <div class="particulars">
          <Whereabouts mayday={mayday} />
          <LastWords user={user} />
          <div class="choices">
            <Button icon={Crosshair} bar={barToActing.value} onClick={() => locate(user)}>
              Locate now
            </Button>
            <Button icon={Phone} bar={barToActing.value} onClick={() => call([user])}>
              Private call
            </Button>
          </div>
        </div>
        {positionOf(user) ? (
          <MapView follow={user} isFixed />
        ) : (
          <Empty icon={MapPinOff}>No position has been reported.</Empty>
        )}
        <Answer key={user} mayday={mayday} />
      </div>
      <div class="foot">
        <Notices layer="mayday" />
        <TalkBar />
      </div>
    </dialog>
  );
}
