import { Info, TriangleAlert, X } from "lucide-preact";
import { shownMayday } from "../state/maydays";
import { dialog, dismiss, notices } from "../state/overlays";
import { Button } from "./Button";

/** Each layer has a place for them, since a modal one hides all that is under it. */
export function Notices({ layer }: { layer: "page" | "mayday" | "dialog" }) {
  const topmost = dialog.value ? "dialog" : shownMayday.value ? "mayday" : "page";
  return (
    <div class="notices" role="status">
      {layer === topmost &&
        notices.value.map((notice) => (
          <div key={notice.text} class={notice.isFailure ? "notice failure" : "notice"}>
            {notice.isFailure ? <TriangleAlert /> : <Info />}
            <p>{notice.text}</p>
            {notice.isFailure && <Button icon={X} label="Dismiss" look="bare" onClick={() => dismiss(notice)} />}
          </div>
        ))}
    </div>
  );
}
