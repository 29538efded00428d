import { LogOut, Volume2 } from "lucide-preact";
import type { Session } from "../api/types";
import { ThemeButton } from "../frame/TopBar";
import { Button } from "../parts/Button";
import { askFirst, Dialog } from "../parts/Dialog";
import { soundSiren } from "../sound/alarms";
import { isKeptAwake } from "../state/awake";
import { LEAST_VOLUME, volume } from "../state/preferences";
import { signOut } from "../state/session";
import { plain, shortId } from "../state/words";
import { Fact } from "./Group";

function askToSignOut() {
  const effects = ["This screen will play no talkgroup and show no mayday until someone signs in."];
  askFirst({ title: "Sign out?", effects, verb: "Sign out", action: signOut });
}

export function Settings({ session }: { session: Session }) {
  const rights = Object.entries(session.rights).map(([right, has]) => `${right}: ${has ? "yes" : "no"}`);
  return (
    <Dialog title={session.name === null ? shortId(session.user) : plain(session.name)}>
      <label class="field">
        Volume of voice
        <input
          type="range"
          min={LEAST_VOLUME}
          max={1}
          step={0.1}
          value={volume.value}
          onInput={(event) => (volume.value = event.currentTarget.valueAsNumber)}
        />
      </label>
      <dl class="facts">
        <Fact name="Rights">{rights.join(", ")}</Fact>
        <Fact name="Priority">{String(session.priority)}</Fact>
        <Fact name="Recording">{session.recording ? "On" : "Off"}</Fact>
        <Fact name="Screen">
          {isKeptAwake.value ? "Kept awake" : "May sleep. Turn that off in the device’s settings."}
        </Fact>
        <Fact name="Keys">Hold Space or F2 to talk. Tab and the arrows move, Enter chooses, and Escape closes.</Fact>
        <Fact name="Gateway">{`${plain(session.domain)}, Talkgate ${session.version}`}</Fact>
      </dl>
      <div class="choices">
        <Button icon={Volume2} onClick={soundSiren}>
          Test the alarm
        </Button>
        <ThemeButton />
        <a class="button" href="licences.txt" target="_blank">
          Licences
        </a>
        <Button icon={LogOut} look="risky" onClick={askToSignOut}>
          Sign out
        </Button>
      </div>
    </Dialog>
  );
}
