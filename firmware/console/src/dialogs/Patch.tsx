import { useSignal } from "@preact/signals";
import { Link, Unlink } from "lucide-preact";
import { post } from "../api/client";
import { Button } from "../parts/Button";
import { conclude, Dialog } from "../parts/Dialog";
import { Picker } from "../parts/Picker";
import { live } from "../state/live";
import { barToActing } from "../state/session";
import { nameOf, namesOf } from "../state/words";
import { groupChoices } from "./choices";
import { askToUnpatch, whoIsIn } from "./questions";

export function PatchDialog({ first = [] }: { first?: readonly string[] }) {
  const ticked = useSignal(first);
  const groups = ticked.value;
  const isEnough = groups.length > 1;
  const patch = () => conclude("patch", () => post("patch", { groups }).then(() => `${namesOf(groups)} are patched.`));
  const action = (
    <Button
      icon={Link}
      look="primary"
      bar={barToActing.value ?? (isEnough ? null : "Tick two or more.")}
      onClick={patch}
    >
      Patch
    </Button>
  );
  return (
    <Dialog title="Patch talkgroups" actions={action}>
      {[...live.patches.value.values()].map((it) => (
        <div key={it.id} class="item boxed">
          <Link />
          <p>
            <strong>{nameOf(it.id)}</strong>
          </p>
          <Button icon={Unlink} bar={barToActing.value} onClick={() => askToUnpatch(it)}>
            Unpatch
          </Button>
        </div>
      ))}
      <Picker label="Talkgroups" choices={groupChoices(first)} ticked={ticked} />
      <p class="summary">
        {isEnough
          ? `${namesOf(groups)} will hear each other. ${whoIsIn(groups)}`
          : "Tick two or more talkgroups to join them into one."}
      </p>
    </Dialog>
  );
}
