//! A private call is forwarded and then transferred, among three users of any of the agencies.

use std::time::Duration;

use mcptt::config::{Forwarding, Protection};

use super::World;
use super::plan::User;
use super::radio::{Kind, Line, Target};
use super::totals::Tally;

/// For a request to cross between agencies and back.
const CROSSING: Duration = Duration::from_millis(500);
/// For a user whose handset rings to pick up, too.
const ANSWERING: Duration = Duration::from_millis(2500);

fn is_private(line: &Line) -> bool {
    line.is_in_call() && line.group.is_none()
}

impl World {
    pub(super) fn drill_redirection(&mut self) -> Option<()> {
        // These handsets make no key for a private call.
        if self.gateways[0].config.keys.as_ref().is_some_and(|keys| keys.protection == Protection::Required) {
            return None;
        }
        let mut present = self.present();
        let [caller, called, target] = [(); 3].map(|()| present.swap_remove(self.dice.below(present.len())));
        self.note(format_args!("* {called} has calls forwarded to {target}"));
        self.set_forwarding(called, Some(Forwarding::to(&target.id())));
        self.place_call(caller, Kind::Plain, Target::Users([called; 2]), false);
        self.advance(CROSSING);
        self.follow_request(caller, target);
        let now = self.now;
        let calls = self.core_of(caller.home()).calls(now);
        assert!(calls.iter().any(|it| it.forwarded_by == [called.id()]), "no call was forwarded by {called}");
        self.judge.totals.count(Tally::Forwarded);

        self.set_forwarding(called, None);
        self.note(format_args!("* {target} transfers {caller} to {called}"));
        self.with_radio(target, |radio, now| radio.transfer(now, caller, called));
        self.advance(CROSSING);
        self.hang_up_where(target, is_private);
        self.advance(CROSSING);
        self.follow_request(caller, called);
        self.judge.totals.count(Tally::Transferred);
        self.hang_up_where(caller, is_private);
        self.advance(CROSSING);
        Some(())
    }

    fn set_forwarding(&mut self, user: User, forwarding: Option<Forwarding>) {
        let users = &mut self.gateways[user.home().0].config.users;
        users.iter_mut().find(|it| it.id == user.id()).expect("the user is in the site").forwarding = forwarding;
        self.reload(user.home());
    }

    /// The handset must have been asked to call `target`, who must then hear its user.
    fn follow_request(&mut self, caller: User, target: User) {
        let asked = self.radios[caller.0].asked_to_call.map(|(user, _)| user);
        assert_eq!(asked, Some(target), "{caller} is not asked to call {target}");
        self.place_call(caller, Kind::Plain, Target::Users([target; 2]), false);
        self.advance(ANSWERING);
        let line = self.radios[caller.0].lines.iter().rposition(is_private);
        let line = line.unwrap_or_else(|| panic!("the call that {caller} was asked to make to {target} fails"));
        self.with_radio(caller, |radio, now| radio.press(now, line, Duration::from_millis(300), false));
        self.advance(CROSSING + CROSSING);
        let is_heard = self.radios[target.0].lines.iter().any(|it| is_private(it) && it.last_heard == Some(caller));
        assert!(is_heard, "{target} does not hear {caller}, whose call was sent there");
    }
}
