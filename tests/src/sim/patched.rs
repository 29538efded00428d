//! What scenarios of patches and regroups share.

use mcptt::config::Patch;

use super::{Draft, Floor, Incident, Net, Outcome, Phone, Site, id, text};

impl Draft {
    /// A request to create or remove a regroup (16.2.1, 16.3.1). `element` is `group` or `user`.
    pub fn regroup(action: &str, regroup: &str, template: &str, element: &str, ids: &[String]) -> Self {
        let list: String = ids.iter().map(|id| format!("<{element}>{id}</{element}>")).collect();
        let body = format!(
            r#"<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>
            <preconfig-group-id><preconfigured-group>{template}</preconfigured-group></preconfig-group-id>
            <mcptt-regroup-uri><mcptt-regroup-uri>{regroup}</mcptt-regroup-uri></mcptt-regroup-uri>
            <{element}s-for-regroup>{list}</{element}s-for-regroup>
            <regroup-action>{action}</regroup-action></mcpttregroup-Params></mcpttregroup>"#
        );
        Self::mcptt("MESSAGE")
            .info(text("mcptt-client-id", "urn:uuid:1"))
            .part("application/vnd.3gpp.mcptt-regroup+xml", body)
    }
}

impl Site {
    /// Adds a patch of the groups with these names.
    pub fn add_patch(&mut self, name: &str, groups: &[&str]) {
        self.0.patches.push(Patch { id: id(name), groups: groups.iter().map(|group| id(group)).collect() });
    }
}

impl Net {
    /// A new handset that is signed on and affiliated to the group with this name.
    pub fn member_of(&mut self, name: &str, group: &str) -> Phone {
        let phone = self.signed_on(name);
        self.affiliate(phone, &[&id(group)]).assert_ok();
        phone
    }

    /// An INVITE to the group that the handset's user is affiliated to, of that group's kind.
    #[track_caller]
    pub fn own_call_draft(&self, phone: Phone) -> Draft {
        let groups = self.core.groups();
        let group = groups.iter().find(|group| group.affiliated.contains(&self[phone].id())).expect("no affiliation");
        self.invite_draft(phone, &format!("{:?}", group.kind).to_lowercase(), &group.id)
    }

    #[track_caller]
    pub fn call_own_group(&mut self, phone: Phone) -> Outcome {
        self.send(phone, self.own_call_draft(phone))
    }
}

impl Incident {
    /// The chief and the engine, and the captain and the tanker, in one patched call that the chief made. All can queue.
    pub fn merged(change: impl FnOnce(&mut Site, &mut Site)) -> (Self, [Phone; 2], [Phone; 2]) {
        let mut at = Self::with(change);
        let (city, county) = at.crews(["chief", "engine"], ["captain", "tanker"]);
        city.iter().for_each(|&phone| at.city[phone].offer.add("mc_queueing"));
        county.iter().for_each(|&phone| at.county[phone].offer.add("mc_queueing"));
        at.patch();
        at.city.call_own_group(city[0]).assert_ok();
        at.settle();
        (at, city, county)
    }

    /// Checks that each of the two gets the floor in turn, and is heard by the other. It takes under two seconds.
    #[track_caller]
    pub fn assert_joined(&mut self, city: Phone, county: Phone) {
        let heard = |at: &Self| [at.county[county].heard(&at.city[city]), at.city[city].heard(&at.county[county])];
        let before = heard(self);
        self.city.press(city);
        self.advance(self.delay * 8);
        assert_eq!(self.city.floor_of(city), Floor::Granted);
        assert_eq!(self.county.floor_of(county), Floor::Taken(self.city[city].id()));
        self.talk(&[city], &[], 3);
        self.city.release(city);
        self.advance(self.delay * 3);
        self.county.press(county);
        self.advance(self.delay * 3);
        assert_eq!(self.county.floor_of(county), Floor::Granted);
        assert_eq!(self.city.floor_of(city), Floor::Taken(self.county[county].id()));
        self.talk(&[], &[county], 3);
        self.county.release(county);
        self.advance(self.delay * 3);
        let after = heard(self);
        assert_eq!([0, 1].map(|way| after[way].len() - before[way].len()), [3, 3]);
    }
}
