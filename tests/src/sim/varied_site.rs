//! Site files that use every setting of users, groups and aliases, and the documents that they give.

use std::fmt::Write;

use mcptt::config::Right;
use mcptt::documents::{Catalogue, Document, Form};

use super::dice::Dice;

const USERS: [&str; 7] = [
    "sip:chief@fire.example",
    "sip:Pump@Fire.Example",
    "sip:o'brien&co@fire.example",
    "sip:jos%C3%A9@fire.example",
    "sip:1/46-1@fire.example",
    "sip:fifty%25@fire.example",
    "tel:+15550100",
];
const GROUPS: [&str; 4] =
    ["sip:attack@fire.example", "sip:search&rescue@fire.example", "sip:a%20b@fire.example", "sip:Staff@fire.example"];
const ALIASES: [&str; 2] = ["sip:command@fire.example", "sip:safety@fire.example"];
const NAMES: [&str; 5] = ["Engine 7", "José Núñez", "<b>&amp;</b>", "\"Pat\" O'Brien ]]>", "王伟 🚒"];
const MARKS: [&str; 8] = [
    "required",
    "affiliation_required",
    "receive_only",
    "may_not_initiate",
    "may_not_join",
    "may_not_watch",
    "may_not_see_members",
    "may_not_multi_talk",
];

/// A site file in its parts, so that a test can put others in the place of its users or groups.
pub struct VariedSite {
    pub settings: String,
    pub users: Vec<String>,
    pub groups: Vec<String>,
    pub aliases: Vec<String>,
}

impl VariedSite {
    pub fn new(seed: u64) -> Self {
        let dice = &mut Dice::new(seed);
        Self {
            settings: settings(dice),
            users: USERS.iter().map(|id| user(dice, id)).collect(),
            groups: GROUPS.iter().map(|id| group(dice, id)).collect(),
            aliases: ALIASES.iter().map(|id| alias(dice, id)).collect(),
        }
    }

    pub fn text(&self) -> String {
        [self.settings.clone(), self.users.concat(), self.groups.concat(), self.aliases.concat()].concat()
    }
}

/// One table of the file.
struct Table<'a>(&'a mut Dice, String);

impl Table<'_> {
    fn always(&mut self, key: &str, value: impl std::fmt::Debug) -> &mut Self {
        writeln!(self.1, "{key} = {value:?}").expect("a string takes any text");
        self
    }

    fn maybe<T: Copy + std::fmt::Debug, const N: usize>(&mut self, key: &str, choices: [T; N]) -> &mut Self {
        let value = self.0.of(choices);
        if self.0.percent(50) { self.always(key, value) } else { self }
    }

    fn some(&mut self, chance: usize, from: &[&'static str]) -> Vec<&'static str> {
        from.iter().copied().filter(|_| self.0.percent(chance)).collect()
    }

    fn some_of(&mut self, key: &str, chance: usize, from: &[&'static str]) -> &mut Self {
        let chosen = self.some(chance, from);
        if chosen.is_empty() { self } else { self.always(key, chosen) }
    }

    fn begin(&mut self, title: &str) -> &mut Self {
        self.1.extend([title, "\n"]);
        self
    }
}

fn settings(dice: &mut Dice) -> String {
    let address = dice.of(["192.0.2.1", "2001:db8::1"]);
    let mut table = Table(dice, String::new());
    table.begin("[gateway]").always("domain", "fire.example");
    table.maybe("emergency_time_limit", ["90s", "1h"]).maybe("private_call_limit", ["1500ms", "10m"]);
    table.begin("[gateway.resource_priority]").maybe("emergency", ["mcpttq.15"]).maybe("normal", ["mcpttq.1"]);
    table.begin("[network]").always("address", address).begin("[web]").always("port", 8443);
    table.begin("[floor]").maybe("t1_end_of_media", ["100ms", "5500ms", "10m"]).maybe("t2_stop_talking", ["1m"]);
    table
        .maybe("t3_stop_talking_grace", ["0s", "1ms"])
        .maybe("t4_inactivity", ["7s"])
        .maybe("c7_floor_idle", [1, 1000]);
    let peer = if address.contains(':') { "[2001:db8::2]:5060" } else { "192.0.2.2:5060" };
    table.begin("[[peer]]").always("domain", "city.example").always("address", peer);
    table.1
}

fn user(dice: &mut Dice, id: &str) -> String {
    let mut table = Table(dice, String::new());
    let in_documents = Right::ALL.iter().filter(|right| !Right::OF_CONSOLE.contains(right));
    let rights: Vec<_> = in_documents.map(|right| right.name()).collect();
    let allowed = table.some(30, &rights);
    let others: Vec<_> = rights.into_iter().filter(|right| !allowed.contains(right)).collect();
    table.begin("[[user]]").always("id", id).always("password", "hunter2").always("allow", allowed);
    table
        .some_of("deny", 30, &others)
        .maybe("name", NAMES)
        .maybe("organisation", NAMES)
        .maybe("priority", [1, 100, 255]);
    table.maybe("max_affiliations", [0, 3]).maybe("max_calls", [1, 4]).maybe("max_authorisations", [1, 2]);
    table.some_of("implicit_affiliations", 30, &[&GROUPS[..], &["sip:mutual@city.example"]].concat());
    for key in ["emergency_group", "imminent_peril_group", "alert_group"] {
        table.maybe(key, GROUPS);
    }
    table.maybe("emergency_recipient", USERS).maybe("alert_recipient", USERS);
    table.some_of("remote_group_selection", 20, &USERS);
    for key in ["may_call", "callable_from"] {
        table.some_of(key, 15, &[&USERS[..], &["sip:mayor@city.example"]].concat());
    }
    let aliases = [&ALIASES[..], &["sip:triage@city.example"]].concat();
    match table.0.of([true, false]) {
        true => table.maybe("forward_to", USERS),
        false => table.maybe("forward_to_alias", ALIASES),
    };
    table.maybe("forward_when", ["immediate", "no-answer", "never"]).maybe("forward_after", ["1500ms", "45s"]);
    table.some_of("may_transfer_to", 15, &USERS).some_of("may_transfer_to_aliases", 15, &aliases);
    for alias in table.some(30, &aliases) {
        table.begin("[[user.alias]]").always("id", alias);
        table.some_of("may_call", 40, &aliases).some_of("callable_from", 40, &aliases);
    }
    table.1
}

fn group(dice: &mut Dice, id: &str) -> String {
    let mut table = Table(dice, String::new());
    let members = table.some(60, &[&USERS[..], &["sip:mayor@city.example"]].concat());
    let entry = |id: &&str| match table.0.of([None, None, Some(0), Some(200)]) {
        Some(priority) => format!("{{ id = {id:?}, priority = {priority} }}"),
        None => format!("{id:?}"),
    };
    let entries = members.iter().map(entry).collect::<Vec<_>>().join(", ");
    table.begin("[[group]]").always("id", id).begin(&format!("members = [{entries}]"));
    table.always("owner", USERS[0]).maybe("name", NAMES).maybe("kind", ["chat", "prearranged"]);
    for key in MARKS {
        table.some_of(key, 15, &members);
    }
    for key in [
        "disabled",
        "preconfigured_only",
        "protect_media",
        "allow_emergency_call",
        "allow_imminent_peril_call",
        "allow_emergency_alert",
        "release_when_initiator_leaves",
        "queueing",
    ] {
        table.maybe(key, [true, false]);
    }
    table.maybe("max_participants", [1, 2000]).maybe("min_to_start", [0, 3]).maybe("min_affiliated", [0, 2]);
    for key in ["required_timeout", "max_duration", "hang_time"] {
        table.maybe(key, ["100ms", "2501ms", "5s", "2h"]);
    }
    table.maybe("without_required", ["abandon", "proceed"]).maybe("preemptive_priority", [0, 150]);
    let mode = table.0.of(["single", "dual", "audio-cut-in", "multi-talker"]);
    table.always("floor_mode", mode);
    if mode == "multi-talker" {
        table.maybe("max_talkers", [1, 3, 255]);
    }
    table.1
}

fn alias(dice: &mut Dice, id: &str) -> String {
    let mut table = Table(dice, String::new());
    table.begin("[[alias]]").always("id", id).some_of("users", 50, &USERS);
    if table.0.percent(50) {
        table.always("max_activations", 1).maybe("allow_takeover", [true]);
    }
    table.1
}

/// Every document that anyone can get, in every form, with a file name that says what it is.
pub fn every_document(catalogue: &Catalogue) -> Vec<(String, Vec<u8>)> {
    let mut all = Vec::new();
    for (number, user) in catalogue.users().enumerate() {
        let id = Some(user.id.as_str());
        let folders = [
            ("capabilities", "xcap-caps/global/index".to_owned()),
            ("initial", "org.3gpp.mcptt.ue-init-config/users/handset/".into()),
            ("ue", "org.3gpp.mcptt.ue-config/users/handset/".into()),
            ("profile-default", "org.3gpp.mcptt.user-profile/users/sip:anonymous@anonymous.invalid/".into()),
            ("profile", format!("org.3gpp.mcptt.user-profile/users/{}/", user.id)),
            ("service", "org.3gpp.mcptt.service-config/global/".into()),
            ("data_profile", format!("org.3gpp.mcdata.user-profile/users/{}/", user.id)),
            ("data_service", "org.3gpp.mcdata.service-config/global/".into()),
            ("group", "org.openmobilealliance.groups/global/".into()),
        ];
        for (kind, folder) in folders {
            let documents = catalogue.expand(&user.id, &folder);
            assert!(kind == "group" || documents.len() == 1, "{folder} has {documents:?}");
            for (at, (_, document)) in documents.iter().enumerate() {
                for (name, form) in forms_of(document) {
                    let body =
                        catalogue.render(id, document, form).expect("a folder has what its reader may read").body;
                    all.push((format!("{kind}-{number}-{at}{name}.xml"), body));
                }
            }
        }
    }
    all
}

fn forms_of(document: &Document) -> Vec<(&'static str, Form<'static>)> {
    let [plain, mut short, mut mcop] = [Form::default(); 3];
    (short.without_members, mcop.is_for_mcop) = (true, true);
    let mut forms = vec![("", plain), ("-without-members", short), ("-mcop", mcop)];
    forms.truncate(if document.is_group() { 3 } else { 1 });
    forms
}
