import { ClipboardCheck, Link, Megaphone, MessageSquare, MicOff, PhoneOff, ShieldCheck, Unlink } from "lucide-preact";
import { Button } from "../parts/Button";
import { Dialog } from "../parts/Dialog";
import { writeTo } from "../screens/Messages";
import { callsByGroup, listenersOf, live } from "../state/live";
import { open } from "../state/overlays";
import { radio } from "../state/radio";
import { barToActing } from "../state/session";
import { nameOf, namesOf, sentence } from "../state/words";
import { Evacuate } from "./Evacuation";
import { PatchDialog } from "./Patch";
import { askToClear, askToCut, askToEndCall, askToUnpatch } from "./questions";
import { askForRollCall } from "./RollCall";

export function Fact({ name, children }: { name: string; children: string | null | undefined }) {
  if (!children) return null;
  return (
    <>
      <dt>{name}</dt>
      <dd>{children}</dd>
    </>
  );
}

export function GroupDialog({ id }: { id: string }) {
  const [group, call, bar] = [live.groups.value.get(id), callsByGroup.value.get(id), barToActing.value];
  const patch = live.patches.value.get(group?.patched_into ?? "");
  const joined = new Set(listenersOf([id]));
  const cause = radio.value?.groups.find((it) => it.id === id)?.cause;
  return (
    <Dialog title={nameOf(id)}>
      <dl class="facts">
        <Fact name="You cannot hear">{cause && sentence(cause)}</Fact>
        <Fact name="Talking">{namesOf(call?.talkers ?? []) || "Nobody"}</Fact>
        <Fact name="Waiting">{namesOf(call?.queue ?? [], 20)}</Fact>
        <Fact name="Patch">{patch && nameOf(patch.id)}</Fact>
        <Fact name="Joined">{namesOf([...joined], 20) || "Nobody"}</Fact>
        <Fact name="No radio joined">{namesOf(group?.members.filter((it) => !joined.has(it)) ?? [], 20)}</Fact>
      </dl>
      <div class="choices">
        <Button icon={MessageSquare} bar={bar} onClick={() => writeTo(id)}>
          Message
        </Button>
        <Button icon={ClipboardCheck} bar={bar} onClick={() => askForRollCall(id)}>
          Roll call
        </Button>
        {patch ? (
          <Button icon={Unlink} bar={bar} onClick={() => askToUnpatch(patch)}>
            Unpatch
          </Button>
        ) : (
          <Button icon={Link} bar={bar} onClick={() => open(<PatchDialog first={[id]} />)}>
            Patch
          </Button>
        )}
        <Button icon={Megaphone} look="risky" bar={bar} onClick={() => open(<Evacuate first={[id]} />)}>
          Evacuate
        </Button>
        {call && (
          <Button icon={PhoneOff} look="risky" bar={bar} onClick={() => askToEndCall(id)}>
            End the call
          </Button>
        )}
        {group && group.urgency !== "normal" && (
          <Button icon={ShieldCheck} look="risky" bar={bar} onClick={() => askToClear(id)}>
            All-clear
          </Button>
        )}
        {call?.talkers.map((user) => (
          <Button key={user} icon={MicOff} look="risky" bar={bar} onClick={() => askToCut(user)}>
            Cut off {nameOf(user)}
          </Button>
        ))}
      </div>
    </Dialog>
  );
}
