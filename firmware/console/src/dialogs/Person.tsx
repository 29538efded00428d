import {
  Ban,
  CircleCheck,
  Crosshair,
  LogIn,
  MapPin,
  MessageSquare,
  MicOff,
  Phone,
  Siren,
  TriangleAlert,
} from "lucide-preact";
import { post, query } from "../api/client";
import type { Why } from "../api/types";
import { Button } from "../parts/Button";
import { Dialog } from "../parts/Dialog";
import { Mark } from "../parts/Panel";
import { useAnswer } from "../parts/useAnswer";
import { writeTo } from "../screens/Messages";
import { callsByTalker, live } from "../state/live";
import { maydaysByUser, opened, positionOf } from "../state/maydays";
import { attempt, close } from "../state/overlays";
import { barToActing } from "../state/session";
import { standingOf, stuckButtons } from "../state/standing";
import { followed, go } from "../state/view";
import { ago, nameOf, namesOf, placeText, plain, sentence, shortId, span } from "../state/words";
import { call } from "./Call";
import { Fact } from "./Group";
import { askToCut, askToReadmit, askToShutOut } from "./questions";

export function locate(user: string) {
  return attempt(`locate ${nameOf(user)}`, async () => {
    const { handsets } = await post<{ handsets: number }>("locate", { user });
    if (handsets === 0) throw new Error("no handset could be asked");
    return `${nameOf(user)} is asked for a position.`;
  });
}

function Diagnosis({ id }: { id: string }) {
  const user = live.users.value.get(id);
  const { answer, fault } = useAnswer<Why>(
    `why?${query({ user: id })}`,
    `${user?.state ?? ""} ${user?.groups.join() ?? ""}`,
  );
  if (!answer) return <p class="minor">{fault ?? "Asking the gateway…"}</p>;
  const refusals = [...answer.refusals].sort((a, b) => a.age_s - b.age_s).slice(0, 3);
  const faults = [
    ...answer.findings.map(sentence),
    ...refusals.map(({ age_s, cause }) => `${span(age_s * 1000)} ago: ${sentence(cause)}`),
  ];
  return (
    <ul class="spaced">
      {answer.findings.length === 0 && answer.reachable && (
        <li class="item boxed toned good">
          <CircleCheck /> <p>The gateway knows of nothing in the way.</p>
        </li>
      )}
      {faults.map((text) => (
        <li key={text} class="item boxed toned warning">
          <TriangleAlert /> <p>{text}</p>
        </li>
      ))}
    </ul>
  );
}

export function Person({ id }: { id: string }) {
  const [user, position, bar] = [live.users.value.get(id), positionOf(id), barToActing.value];
  const { icon, tone, words } = standingOf(id);
  const holdsFloor = callsByTalker.value.has(id) || stuckButtons.value.some((alert) => alert.user === id);
  function showOnMap() {
    close();
    followed.value = id;
    go("map");
  }
  function openMayday() {
    close();
    opened.value = id;
  }
  return (
    <Dialog title={nameOf(id)}>
      <Mark icon={icon} tone={tone}>
        {words}
      </Mark>
      <dl class="facts">
        <Fact name="User">{shortId(id)}</Fact>
        <Fact name="Vehicle">{user?.vehicle && plain(user.vehicle)}</Fact>
        <Fact name="Labels">
          {Object.entries(user?.labels ?? {})
            .map((it) => plain(it.join(" ")))
            .join(", ")}
        </Fact>
        <Fact name="Talkgroups">{user && (namesOf(user.groups, 20) || "None")}</Fact>
        <Fact name="Position">{position ? `${placeText(position)}, ${ago(position.reported_at)}` : "Not known"}</Fact>
      </dl>
      <div class="choices">
        {maydaysByUser.value.has(id) && (
          <Button icon={Siren} look="danger" onClick={openMayday}>
            Open the mayday
          </Button>
        )}
        <Button icon={Phone} bar={bar} onClick={() => call([id])}>
          Private call
        </Button>
        <Button icon={MessageSquare} bar={bar} onClick={() => writeTo(id)}>
          Message
        </Button>
        <Button icon={MapPin} bar={position ? null : "No position is known."} onClick={showOnMap}>
          Show on map
        </Button>
        <Button icon={Crosshair} bar={bar} onClick={() => locate(id)}>
          Locate now
        </Button>
        {user?.state === "disabled" ? (
          <Button icon={LogIn} bar={bar} onClick={() => askToReadmit(id)}>
            Let in again
          </Button>
        ) : (
          user && (
            <Button icon={Ban} look="risky" bar={bar} onClick={() => askToShutOut(id)}>
              Shut out
            </Button>
          )
        )}
        {holdsFloor && (
          <Button icon={MicOff} look="risky" bar={bar} onClick={() => askToCut(id)}>
            Cut off
          </Button>
        )}
      </div>
      {user && (
        <>
          <h3>Can they hear and talk?</h3>
          <Diagnosis id={id} />
        </>
      )}
    </Dialog>
  );
}
