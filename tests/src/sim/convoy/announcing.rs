//! An operator announces to a group in whatever state the day has left it. All must hear, the report must be true, and
//! the call must be left as it was found, even if the gateway stops in the middle.

use std::time::Duration;

use mcptt::announcement::{ANNOUNCER, Announcement, AnnouncementId, Outcome};

use super::World;
use super::gateway::Outage;
use super::packet::announced_frame;
use super::plan::{Group, Host, Role, User, Vehicle};
use super::totals::Tally;

const FRAMES: u32 = 150;
const STEP: Duration = Duration::from_millis(100);
/// For handsets to answer, a peer's talker to stop, the sound to play and late listeners to catch up.
const LONGEST: Duration = Duration::from_secs(15);
/// For what was last done to reach every gateway, and their disks.
const SETTLING: Duration = Duration::from_secs(3);

impl World {
    pub(super) fn drill_announcements(&mut self) {
        // That rule would want a chat member who has been let go to be invited back.
        self.hearing.next_sweep = None;
        let group = self.dice.pick(Group::standing()).expect("the sites have groups");
        if self.dice.percent(50) {
            self.patch_to_another(group);
        }
        self.advance(SETTLING);
        if self.dice.percent(35) {
            self.stop_in_mid_announcement(group);
        }
        self.announce_to_the_end(group);
    }

    /// Any of the three gateways may run the floor.
    fn patch_to_another(&mut self, group: Group) -> Option<()> {
        let free = Group::standing().filter(|&it| it != group && !self.judge.is_joined(it));
        let other = self.dice.pick(free).filter(|_| !self.judge.is_joined(group))?;
        let patch = Group(self.dice.pick(Vehicle::all())?, Role::Patch);
        (!self.judge.stands(patch)).then(|| self.make_patch(patch, vec![group, other]))?
    }

    /// As the gateways have it. The judge knows only what was asked for, which may have been refused.
    fn patched_to(&mut self, group: Group) -> Vec<Group> {
        let mut patch_of =
            |it: Group| self.core_of(it.0).groups().into_iter().find(|own| own.id == it.id())?.patched_into;
        let Some(patch) = patch_of(group) else { return Vec::new() };
        Group::standing().filter(|&it| it != group && patch_of(it).as_ref() == Some(&patch)).collect()
    }

    /// Some hang up first. Returns those who are out of the call by their own wish.
    fn let_some_leave(&mut self, group: Group) -> Vec<User> {
        let mut left = self.members_present(group);
        left.retain(|&user| self.line_in(user, group).is_some() && self.dice.percent(30));
        for &user in &left {
            self.note(format_args!("* {user} leaves {group}"));
            self.hang_up_where(user, |line| line.is_in_call() && line.group == Some(group));
        }
        self.advance(SETTLING);
        self.still_out(group, left)
    }

    /// A prearranged call that has ended is started again for everyone. A handset may have missed its end.
    fn still_out(&mut self, group: Group, mut left: Vec<User>) -> Vec<User> {
        let now = self.now;
        let is_running = self.core_of(group.0).calls(now).iter().any(|it| it.group == Some(group.id()) && !it.ending);
        left.retain(|&user| !self.is_in_call(user, group) && (is_running || group.1 == Role::Chat));
        left
    }

    fn announce(&mut self, group: Group) -> AnnouncementId {
        let frames = (0..FRAMES).map(announced_frame).collect();
        let mut announcement = Announcement::new("a drill".into(), vec![group.id()], frames);
        announcement.is_urgent = self.dice.percent(50);
        self.note(format_args!("* the operator announces to {group}, urgently: {}", announcement.is_urgent));
        self.radios.iter_mut().for_each(|radio| radio.announced.clear());
        self.judge.announced_to = Some(group);
        let now = self.now;
        let id = self.core_of(group.0).announce(now, announcement).expect("nothing else is being announced");
        self.serve(Host::Gateway(group.0));
        id
    }

    fn stop_in_mid_announcement(&mut self, group: Group) {
        let mut left = self.let_some_leave(group);
        // A broadcast whose talker is beyond a patch ends with the restart, and the patch calls everyone anew.
        let (now, is_patched) = (self.now, !self.patched_to(group).is_empty());
        if is_patched && self.core_of(group.0).calls(now).iter().any(|it| it.group == Some(group.id()) && it.broadcast)
        {
            left.clear();
        }
        self.announce(group);
        let (wait, duration) = (self.dice.millis(1..3000), self.dice.millis(500..3000));
        self.advance(wait);
        let outage = self.dice.of([Outage::Crash, Outage::PowerCut]);
        self.stop_for(group.0, outage, duration);
        self.advance(duration + LONGEST);
        self.require_announcer_gone(group, &left);
        self.judge.totals.count(Tally::AnnouncementRestarts);
    }

    fn announce_to_the_end(&mut self, group: Group) {
        let left = self.let_some_leave(group);
        let seats = self.members_present(group).into_iter().filter_map(|user| Some((user, self.line_in(user, group)?)));
        let seats: Vec<_> = seats.collect();
        if let Some((user, line)) = self.dice.pick(seats.iter().copied()).filter(|_| self.dice.percent(50)) {
            self.note(format_args!("* {user} holds the button"));
            self.with_radio(user, |radio, now| radio.press(now, line, Duration::from_secs(2), true));
            self.advance(3 * STEP);
            self.judge.totals.count(Tally::AnnouncedOver);
        }
        let (left, sides) = (self.still_out(group, left), self.patched_to(group));
        let far_seats = sides.iter().flat_map(|&side| side.members().into_iter().map(move |user| (user, side)));
        let far_seats: Vec<_> = far_seats.filter(|&(user, side)| self.is_in_call(user, side)).collect();
        // After a restart, a handset on TCP may not yet have connected again.
        let is_in_contact = |&user: &User| self.in_contact_since(user, group).is_some_and(|since| since <= self.now);
        let in_contact: Vec<_> = group.members().into_iter().filter(is_in_contact).collect();

        let id = self.announce(group);
        let outcomes = self.await_outcomes(group.0, id);
        self.advance(SETTLING);
        let own = outcomes.iter().find(|it| it.group == group.id()).expect("the report leaves the group out");
        for user in self.members_present(group) {
            let (heard, is_reached) = (self.radios[user.0].announced.len() as u32, own.reached.contains(&user.id()));
            let had_to_answer = self.plan.rings(user) && seats.iter().all(|&(seated, _)| seated != user);
            // Voice that was lost from a peer's user counts against its leg until that user is heard again.
            let is_doubted = user.home() != group.0
                && heard == FRAMES
                && own.missed.iter().any(|it| it.user == user.id() && it.cause.starts_with("media do not pass"));
            assert!(
                is_reached || had_to_answer || is_doubted || !in_contact.contains(&user),
                "{user} is not reached by the announcement: {own:?}"
            );
            assert!(!is_reached || heard == FRAMES, "{user} is reported as reached, and heard {heard} frames");
            is_reached.then(|| self.judge.totals.count(Tally::Announced));
        }
        for (user, side) in far_seats {
            let heard = self.radios[user.0].announced.len() as u32;
            assert_eq!(heard, FRAMES, "{user} is in {side}, which is patched to {group}: {outcomes:?}");
            self.judge.totals.count(Tally::AnnouncedAcross);
        }
        self.require_announcer_gone(group, &left);
        let untold = left.iter().find(|&&user| self.is_in_call(user, group));
        assert_eq!(untold, None, "it has not been told that it is out of {group} again");
    }

    /// All the while, no gateway may take the announcer for someone in trouble.
    fn await_outcomes(&mut self, at: Vehicle, id: AnnouncementId) -> Vec<Outcome> {
        let began = self.now;
        loop {
            self.advance(STEP);
            for vehicle in Vehicle::all() {
                let now = self.now;
                let alert = self.core_of(vehicle).alerts(now).into_iter().find(|it| User::named(&it.user).is_none());
                assert_eq!(alert, None, "{vehicle} lists this during an announcement");
            }
            if let Some(outcomes) = self.core_of(at).take_announcement_outcomes(id) {
                return outcomes;
            }
            assert!(self.now < began + LONGEST, "the announcement does not end");
        }
    }

    fn require_announcer_gone(&mut self, group: Group, left: &[User]) {
        let (now, announcer) = (self.now, format!("sip:{ANNOUNCER}@{}", group.0));
        for vehicle in Vehicle::all() {
            let calls = self.core_of(vehicle).calls(now);
            let held = calls.iter().find(|it| it.talkers.contains(&announcer) || it.participants.contains(&announcer));
            assert!(held.is_none(), "the announcement is over, and {vehicle} has {held:?}");
        }
        // The gateway is asked, since after a restart it cannot send a BYE to a handset that has lost its connection.
        let call = self.core_of(group.0).calls(now).into_iter().find(|call| call.group == Some(group.id()));
        for &user in left {
            let stays = call.as_ref().is_some_and(|call| call.participants.contains(&user.id()));
            assert!(!stays, "{user} was called in for an announcement, and stays in {group}");
            self.judge.totals.count(Tally::LetGo);
        }
    }
}
