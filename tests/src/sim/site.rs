//! The site that scenarios start from.

use mcptt::config::{Config, Group, Member, Password, Right, User};
use pipeline::control::PortPlan;

use super::{Net, Phone};

pub const DOMAIN: &str = "fire.example";
pub const GROUP: &str = "sip:fireground@fire.example";
pub const PASSWORD: &str = "correct horse";

/// The MCPTT ID, or the group ID, of a short name or of `NAME@DOMAIN`.
pub fn id(name: &str) -> String {
    if name.contains('@') { format!("sip:{name}") } else { format!("sip:{name}@{DOMAIN}") }
}

/// The users chief, engine, ladder and medic, who are the members of [`GROUP`], and the user visitor, who is not.
/// Each user's public identity is `unit-NAME`. The chief has priority 200, which pre-empts, and the rest 10.
pub struct Site(pub Config);

impl Default for Site {
    fn default() -> Self {
        let ports = PortPlan::new(20000, 29999).expect("the range holds many legs");
        let mut site = Self(Config::new(DOMAIN, ([192, 0, 2, 1], 5060).into(), ports));
        for name in ["chief", "engine", "ladder", "medic", "visitor"] {
            site.add_user(name);
        }
        site.user("chief").priority = 200;
        site.add_group("fireground", &["chief", "engine", "ladder", "medic"]).preemptive_priority = Some(200);
        site
    }
}

impl Site {
    /// The default site, changed by `change`.
    pub fn with(change: impl FnOnce(&mut Self)) -> Self {
        let mut site = Self::default();
        change(&mut site);
        site
    }

    pub fn add_user(&mut self, name: &str) {
        let (sip, password) = (id(&format!("unit-{name}")), Some(Password(PASSWORD.into())));
        self.0.users.push(User { sip, password, priority: 10, ..User::new(&id(name)) });
    }

    pub fn add_group(&mut self, name: &str, members: &[&str]) -> &mut Group {
        let members = members.iter().map(|member| Member::new(&id(member))).collect();
        self.0.groups.push(Group { members, ..Group::new(&id(name)) });
        self.0.groups.last_mut().expect("it was just pushed")
    }

    pub fn user(&mut self, name: &str) -> &mut User {
        self.0.users.iter_mut().find(|user| user.id == id(name)).expect("no such user")
    }

    pub fn set_right(&mut self, name: &str, right: Right, allowed: bool) {
        let user = self.user(name);
        user.rights = user.rights.with(right, allowed);
    }

    /// [`GROUP`].
    pub fn group(&mut self) -> &mut Group {
        &mut self.0.groups[0]
    }

    pub fn member(&mut self, name: &str) -> &mut Member {
        self.group().members.iter_mut().find(|member| member.id == id(name)).expect("no such member")
    }

    pub fn start(self) -> Net {
        Net::new(self.0)
    }

    /// Starts with these users signed on.
    pub fn signed_on<const N: usize>(self, names: [&str; N]) -> (Net, [Phone; N]) {
        let mut net = self.start();
        let phones = names.map(|name| net.signed_on(name));
        (net, phones)
    }

    /// Starts with these users signed on and affiliated to [`GROUP`].
    pub fn affiliated<const N: usize>(self, names: [&str; N]) -> (Net, [Phone; N]) {
        let (mut net, phones) = self.signed_on(names);
        for phone in phones {
            net.affiliate(phone, &[GROUP]).assert_ok();
        }
        (net, phones)
    }

    /// Starts with these users in a call of [`GROUP`] that the first made, and the floor idle.
    pub fn in_call<const N: usize>(self, names: [&str; N]) -> (Net, [Phone; N]) {
        let (mut net, phones) = self.affiliated(names);
        net.call(phones[0]).assert_ok();
        (net, phones)
    }
}
