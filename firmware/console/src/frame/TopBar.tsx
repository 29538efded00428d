import { AudioLines, CircleUser, Loader, Megaphone, Moon, Sun, Unplug, Wifi } from "lucide-preact";
import type { Session } from "../api/types";
import { Evacuate } from "../dialogs/Evacuation";
import { Settings } from "../dialogs/Settings";
import { Button } from "../parts/Button";
import { Mark } from "../parts/Panel";
import { contact, gateway, now } from "../state/live";
import { open } from "../state/overlays";
import { isNight, toggleNight } from "../state/preferences";
import { barToActing } from "../state/session";
import { plain, shortId, timeOf } from "../state/words";

export function ThemeButton() {
  const name = isNight.value ? "Day" : "Night";
  return (
    <Button icon={isNight.value ? Sun : Moon} look="bare shrinks" label={`${name} theme`} onClick={toggleNight}>
      {name}
    </Button>
  );
}

const CONTACT = {
  live: { icon: Wifi, tone: "good", children: "Live" },
  connecting: { icon: Loader, tone: "warning", children: "Connecting" },
  lost: { icon: Unplug, tone: "warning", children: "Lost" },
} as const;

function Clock() {
  return <time class="clock">{timeOf(now.value)}</time>;
}

export function TopBar({ session }: { session: Session }) {
  const name = session.name === null ? shortId(session.user) : plain(session.name);
  return (
    <header class="top-bar chrome">
      <AudioLines class="logo" />
      <h1>{plain(gateway.value?.vehicle ?? session.domain)}</h1>
      <span class="contact" role="status" aria-label="Gateway">
        {session.rights.watch && <Mark {...CONTACT[contact.value]} />}
      </span>
      <Clock />
      {session.rights.watch && (
        <Button icon={Megaphone} look="hazard" bar={barToActing.value} onClick={() => open(<Evacuate />)}>
          Evacuate
        </Button>
      )}
      <ThemeButton />
      <Button
        icon={CircleUser}
        look="bare shrinks"
        label={`${name}: settings`}
        onClick={() => open(<Settings session={session} />)}
      >
        {name}
      </Button>
    </header>
  );
}
