//! Announcements: the gateway takes part in groups' calls itself, and plays recorded voice.
//!
//! In each group the announcer has a [`Place`]: a participant with a leg, and no dialog. It asks for the floor as a
//! handset does, with the precedence of an emergency, so a peer that runs a patch's floor needs to know nothing of
//! announcements. Where several places share a floor, the first plays and the others keep step with it.

mod audience;
mod place;
mod playback;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use self::audience::Obstacle;
use self::place::Place;
use self::playback::FRAME_TIME;
use super::{Controlling, GroupRef};
use crate::announcement::{Announcement, AnnouncementId, MAX_ANNOUNCEMENTS, MAX_FRAMES, MAX_GROUPS, Notice, Outcome};
use crate::context::Context;
use crate::directory::{Directory, GroupIndex, MemberIndex};
use crate::id::Id;

/// After a longer stall the frames that are due are sent later, and not in one bunch.
const LONGEST_BUNCH: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(super) struct Announcements {
    /// In the order in which they get a floor that several want. One stays until its outcomes are taken.
    all: Vec<Running>,
    next_frame: Option<Instant>,
}

struct Running {
    id: AnnouncementId,
    announcement: Announcement,
    places: Vec<Place>,
    outcomes: Vec<Outcome>,
}

impl Controlling {
    pub(crate) fn next_frame(&self) -> Option<Instant> {
        self.announcements.next_frame
    }

    pub(crate) fn announce(&mut self, cx: &mut Context, announcement: Announcement) -> Result<AnnouncementId, String> {
        let (groups, outcomes) = self.groups_addressed(cx.directory, &announcement.groups)?;
        // One place is kept for an urgent one.
        let most = MAX_ANNOUNCEMENTS - usize::from(!announcement.is_urgent);
        if self.announcements.all.len() >= most {
            return Err(format!("{most} announcements are running already"));
        } else if groups.len() > MAX_GROUPS {
            return Err(format!("an announcement can be played to {MAX_GROUPS} groups at most"));
        } else if !(1..=MAX_FRAMES).contains(&announcement.frames.len()) {
            return Err("an announcement must have some sound, and last ten minutes at most".into());
        }
        let id = AnnouncementId(cx.ids.serial());
        let mut running = Running { id, announcement, places: Vec::new(), outcomes };
        for index in groups {
            match self.visit(cx, index, |group| group.admit_announcer(running.announcement.is_urgent)) {
                Some(Ok(place)) => running.places.push(place),
                Some(Err(fault)) => running.outcomes.extend(self.outcomes(cx, index, Err(fault), &|_, _| None)),
                None => {}
            }
        }
        if running.places.is_empty() {
            audience::conclude(cx, &running.announcement.title, &mut running.outcomes);
        }
        self.announcements.all.push(running);
        self.announcements.all.sort_by_key(|running| (!running.announcement.is_urgent, running.id));
        self.announcements.next_frame.get_or_insert(cx.now);
        Ok(id)
    }

    /// The groups of this gateway that hear what is played to `names`, and an outcome for each that only a peer could.
    fn groups_addressed(
        &self,
        directory: &Directory,
        names: &[String],
    ) -> Result<(BTreeSet<GroupIndex>, Vec<Outcome>), String> {
        let (mut groups, mut outcomes) = (BTreeSet::new(), Vec::new());
        for id in names.iter().map(Id::new) {
            let own = self.groups.find(directory, &id);
            let regrouped = own.and_then(|index| self.groups.entry(index)?.state.regrouped.as_ref());
            let mut temporaries = self.temporaries().map(|(_, temporary)| temporary);
            let above = temporaries.find(|temporary| temporary.constituents().contains(&id)).map(|it| &it.id);
            let patch = regrouped.map(|it| &it.id).or(above).unwrap_or(&id);
            let is_patch = own.is_none_or(|index| matches!(index, GroupIndex::Made(_))) || regrouped.is_some();
            let patched = if is_patch { self.regrouped_into(patch) } else { Vec::new() };
            match own.or_else(|| self.find_temporary(patch)) {
                _ if !patched.is_empty() => groups.extend(patched),
                Some(index) => drop(groups.insert(index)),
                None => {
                    let peer = directory.peer_of(&id).ok_or_else(|| format!("there is no group {id}"))?;
                    let domain = &directory.peer(peer).domain;
                    let fault = format!("{domain} runs it; announce there, or patch it to a group of this gateway");
                    outcomes.push(Outcome { far_side: true, ..Outcome::new(&id, Some(fault)) });
                }
            }
        }
        Ok((groups, outcomes))
    }

    /// Plays the frames that are due.
    pub(crate) fn play_announcements(&mut self, cx: &mut Context, obstacle: Obstacle) {
        let Some(due) = self.announcements.next_frame.filter(|&due| due <= cx.now) else { return };
        let mut all = std::mem::take(&mut self.announcements.all);
        // By floor, the announcement that has it and the place that plays.
        let mut floors = BTreeMap::new();
        for running in &mut all {
            for at in 0..running.places.len() {
                let floor = self.floor_of(cx.directory, running.places[at].group);
                let (owner, first) = *floors.entry(floor).or_insert((running.id, at));
                let changed = self.changed.len();
                match running.places.get_disjoint_mut([first, at]).ok().filter(|_| owner == running.id) {
                    Some([first, place]) => self.keep_step(cx, place, first),
                    None => self.play(cx, &mut running.places[at], &running.announcement, owner != running.id),
                }
                // The floor is not saved.
                self.changed.truncate(changed);
            }
            self.finish_places(cx, running, obstacle);
        }
        let goes_on = all.iter().any(|running| !running.places.is_empty());
        let next = if cx.now > due + LONGEST_BUNCH { cx.now } else { due } + FRAME_TIME;
        self.announcements = Announcements { all, next_frame: goes_on.then_some(next) };
    }

    /// Takes stock where the playing is over, and leaves those calls whose late listeners have caught up.
    fn finish_places(&mut self, cx: &mut Context, running: &mut Running, obstacle: Obstacle) {
        for place in &mut running.places {
            if let Some(ending) = place.ending.take() {
                let interruptions = place.progress.interruptions;
                let outcomes = self.outcomes(cx, place.group, ending, obstacle);
                running.outcomes.extend(outcomes.into_iter().map(|outcome| Outcome { interruptions, ..outcome }));
            }
        }
        let now = cx.now;
        let done: Vec<_> = running.places.extract_if(.., |place| place.leaves_at.is_some_and(|at| at <= now)).collect();
        let is_last = !done.is_empty() && running.places.is_empty();
        for place in done {
            self.visit(cx, place.group, |group| group.in_call_or_release(|call| call.remove_announcer(&place)));
            cx.fast_path.close_own_leg(cx.now, place.leg);
        }
        if is_last {
            audience::conclude(cx, &running.announcement.title, &mut running.outcomes);
        }
    }

    /// The group whose floor the call of `index` follows, or else itself.
    fn floor_of(&self, directory: &Directory, index: GroupIndex) -> Option<Id> {
        let group = self.groups.get(directory, index)?;
        let followed = group.call.filter(|call| call.floor.is_following()).and_then(|call| call.merge.upstream.clone());
        Some(followed.unwrap_or_else(|| group.id().clone()))
    }

    /// The groups here whose calls share a floor with that of `index`. One that runs the floor comes first.
    fn sharing_floor<'a>(&'a self, directory: &'a Directory, index: GroupIndex) -> Vec<GroupRef<'a>> {
        let floor = self.floor_of(directory, index);
        let top = floor.as_ref().and_then(|id| self.groups.get(directory, self.find_temporary(id)?));
        let below = top.iter().flat_map(|top| top.state.kind.constituents());
        let below = below.filter_map(|id| directory.find_group(id)).map(GroupIndex::Site);
        let others = below.filter(|&other| other != index && self.floor_of(directory, other) == floor);
        let indexes = top.map(|top| top.index).filter(|&top| top != index).into_iter().chain([index]).chain(others);
        indexes.filter_map(|index| self.groups.get(directory, index)).collect()
    }

    pub(crate) fn take_notices(&mut self, directory: &Directory, id: AnnouncementId) -> Vec<Notice> {
        let running = self.announcements.all.iter_mut().filter(|running| running.id == id);
        let notice = |place: &mut Place| {
            let text = place.notice.take()?.to_owned();
            Some(Notice { group: self.groups.get(directory, place.group)?.id().to_string(), text })
        };
        running.flat_map(|running| &mut running.places).filter_map(notice).collect()
    }

    /// `None` while it runs. Once they are taken, the announcement is forgotten.
    pub(crate) fn take_outcomes(&mut self, id: AnnouncementId) -> Option<Vec<Outcome>> {
        let at = self.announcements.all.iter().position(|running| running.id == id && running.places.is_empty())?;
        Some(self.announcements.all.remove(at).outcomes)
    }

    /// Stops one announcement, or all of them, in every group.
    pub(crate) fn stop_announcement(&mut self, cx: &mut Context, id: Option<AnnouncementId>, cause: &str) {
        self.stop_places(cx, cause, |running, _| id.is_none_or(|id| id == running));
    }

    /// Stops what is played to a group or a patch, or with the announcer's ID to all. Returns in how many calls.
    pub(super) fn revoke_announcer(&mut self, cx: &mut Context, id: &Id) -> usize {
        let directory = cx.directory;
        let named = self.groups.find(directory, id).map(|index| self.floor_of(directory, index));
        let is_everywhere = id == &directory.own_member(MemberIndex::Announcer).1;
        let places = self.announcements.all.iter().flat_map(|running| &running.places).map(|place| place.group);
        let groups: Vec<_> =
            places.filter(|&index| is_everywhere || named == Some(self.floor_of(directory, index))).collect();
        self.stop_places(cx, "the operator took the floor from it", |_, group| groups.contains(&group));
        groups.len()
    }

    fn stop_places(&mut self, cx: &mut Context, cause: &str, wanted: impl Fn(AnnouncementId, GroupIndex) -> bool) {
        let mut all = std::mem::take(&mut self.announcements.all);
        for running in &mut all {
            let id = running.id;
            running
                .places
                .iter_mut()
                .filter(|place| wanted(id, place.group))
                .for_each(|place| place.fail(cx.now, cause));
            self.finish_places(cx, running, &|_, _| None);
        }
        self.announcements.all = all;
    }
}
