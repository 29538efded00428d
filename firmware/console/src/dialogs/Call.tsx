import { useSignal } from "@preact/signals";
import { Phone } from "lucide-preact";
import { Button } from "../parts/Button";
import { Dialog } from "../parts/Dialog";
import { Picker } from "../parts/Picker";
import { close } from "../state/overlays";
import { dial } from "../state/radio";
import { barToActing, me } from "../state/session";
import { namesOf } from "../state/words";
import { userChoices } from "./choices";

export function call(users: readonly string[]) {
  close();
  dial(users);
}

export function CallDialog() {
  const users = useSignal<readonly string[]>([]);
  const { length } = users.value;
  const bar = barToActing.value ?? (length > 0 ? null : "Tick whom to call.");
  const action = (
    <Button icon={Phone} look="primary" bar={bar} onClick={() => call(users.value)}>
      {length > 1 ? `Call ${length} people` : "Call"}
    </Button>
  );
  return (
    <Dialog title="Make a call" actions={action}>
      <Picker label="People" choices={userChoices().filter(({ id }) => id !== me.value)} ticked={users} />
      <p class="summary">
        {length === 0
          ? "Tick one person for a private call, or several for an ad hoc call."
          : `${length > 1 ? "An ad hoc" : "A private"} call with ${namesOf(users.value)}.`}
      </p>
    </Dialog>
  );
}
