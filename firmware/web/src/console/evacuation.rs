//! The evacuation tone. It plays to its end whatever becomes of the console that asked for it.

use std::time::Duration;

use audio::stored;
use mcptt::{
    Core,
    announcement::{Announcement, AnnouncementId, MAX_GROUPS, Notice, Outcome},
};
use serde_json::{Value, json};

use super::{Console, Failure, SignedIn, now};

const TITLE: &str = "the evacuation tone";
const REPEATS: usize = 4;
/// How often it is asked whether it is over.
const POLL: Duration = Duration::from_millis(100);

pub(super) async fn sound(console: Console, caller: &SignedIn, names: Vec<String>) -> Result<Value, Failure> {
    if names.is_empty() || names.len() > MAX_GROUPS {
        return Err(Failure::bad_request(format!("name from 1 to {MAX_GROUPS} groups")));
    }
    let once = stored::read(stored::EVACUATION)?;
    let frames = once.iter().cycle().take(once.len() * REPEATS).map(|frame| frame.as_bytes().to_vec()).collect();
    let groups: Vec<_> = names.iter().map(|name| console.full_id(name)).collect();
    let mut entry =
        json!({ "by": caller.user, "groups": groups, "started_at": now(), "notices": [], "outcomes": null });
    let start = move |core: &mut Core, now| {
        // A slip in one name must not keep the tone from the other groups.
        let is_group = |id: &String| core.is_user_or_group(id) && core.site_in_use().user(id).is_none();
        let (known, unknown): (Vec<_>, Vec<_>) = groups.into_iter().partition(is_group);
        if known.is_empty() {
            return Err(control::ErrorCode::UnknownGroup
                .because(format!("there is no group {}", unknown.join(", ")))
                .into());
        }
        let mut announcement = Announcement::new(TITLE.into(), known, frames);
        announcement.is_urgent = true;
        core.announce(now, announcement).map(|id| (id, unknown)).map_err(Failure::refused)
    };
    let (id, unknown) = console.shared.ask_core(start).await.ok_or_else(Failure::stopping)??;
    console.hub.put_announcement(&mut entry);
    tokio::spawn(report(console, id, entry.clone(), unknown));
    caller.record(format!("announce {TITLE} urgently to {}", names.join(" "))).await;
    Ok(entry)
}

async fn report(console: Console, id: AnnouncementId, mut entry: Value, unknown: Vec<String>) {
    let mut notices = Vec::<Notice>::new();
    let look = move |core: &mut Core, _| (core.take_announcement_notices(id), core.take_announcement_outcomes(id));
    while let Some((news, outcomes)) = console.shared.ask_core(look).await {
        notices.extend(news);
        entry["notices"] = json!(notices);
        if let Some(mut outcomes) = outcomes {
            outcomes.extend(unknown.iter().map(|id| Outcome::new(id, Some("there is no such group".into()))));
            entry["outcomes"] = json!(outcomes);
            return console.hub.put_announcement(&mut entry);
        }
        console.hub.put_announcement(&mut entry);
        tokio::time::sleep(POLL).await;
    }
}
