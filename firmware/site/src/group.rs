//! `[[group]]`.

use mcptt::config::{FloorMode, Group, GroupKind, MAX_MEMBERS, Member, WithoutRequired};

use super::{
    Problem, Result, documents, identity, keys,
    names::{Names, Roster},
    protection::PROTECTIONS,
    table::Table,
    value::Value,
};

pub(crate) const KINDS: &[(&str, GroupKind)] = &[("prearranged", GroupKind::Prearranged), ("chat", GroupKind::Chat)];
pub(crate) const ACTIONS: &[(&str, WithoutRequired)] =
    &[("proceed", WithoutRequired::Proceed), ("abandon", WithoutRequired::Abandon)];
pub(crate) const FLOOR_MODES: &[(&str, FloorMode)] = &[
    ("single", FloorMode::Single),
    ("dual", FloorMode::Dual),
    ("audio-cut-in", FloorMode::AudioCutIn),
    ("multi-talker", FloorMode::MultiTalker { max_talkers: 2 }),
];

type Mark = fn(&mut Member);

/// The keys that list some of the members, and what each does to them.
const MARKS: &[(&str, Mark)] = &[
    ("required", |member| member.required = true),
    ("affiliation_required", |member| member.affiliation_required = true),
    ("receive_only", |member| member.receive_only = true),
    ("may_not_initiate", |member| member.may_initiate = false),
    ("may_not_join", |member| member.may_join = false),
    ("may_not_watch", |member| (member.may_watch, member.may_see_members) = (false, false)),
    ("may_not_see_members", |member| member.may_see_members = false),
    ("may_not_multi_talk", |member| member.multi_talker = false),
];

pub(super) fn read(table: &Table<'_>, roster: &Roster<'_>, notes: &mut Vec<Problem>) -> Result<Group> {
    let mut group = Group::new(table.require("id")?.uri()?);
    if let Some(document) = table.get("document") {
        documents::apply_group_document(&document, &mut group, roster, notes)?;
        let replaced = "members takes the place of the document's list and of its rules for each member";
        notes.extend(table.get("members").map(|members| members.problem(replaced).suggest("take it out to use those")));
    }
    table.set("members", &mut group.members, |list| members(list, roster))?;
    for (key, mark) in MARKS {
        for item in table.items(key)? {
            mark(member(&item, &mut group.members, roster)?);
        }
    }
    for (key, flag) in [
        ("disabled", &mut group.disabled),
        ("preconfigured_only", &mut group.preconfigured_only),
        ("protect_media", &mut group.protect_media),
        ("allow_emergency_call", &mut group.allow_emergency_call),
        ("allow_imminent_peril_call", &mut group.allow_imminent_peril_call),
        ("allow_emergency_alert", &mut group.allow_emergency_alert),
        ("release_when_initiator_leaves", &mut group.release_when_initiator_leaves),
        ("queueing", &mut group.queueing),
    ] {
        table.set(key, flag, Value::flag)?;
    }
    table.set_some("name", &mut group.name, Value::name)?;
    table.set_some("owner", &mut group.owner, |value| roster.users.resolve(value))?;
    table.set_some("stored_as", &mut group.stored_as, Value::name)?;
    table.set("statuses", &mut group.statuses, statuses)?;
    table.set("protection", &mut group.protection, |value| value.choice(PROTECTIONS))?;
    table.set("kind", &mut group.kind, |value| value.choice(KINDS))?;
    table.set_some("max_participants", &mut group.max_participants, |value| value.number(1..=MAX_MEMBERS))?;
    table.set("min_to_start", &mut group.min_to_start, |value| value.number(0..=MAX_MEMBERS))?;
    table.set("min_affiliated", &mut group.min_affiliated, |value| value.number(0..=MAX_MEMBERS))?;
    table.set("required_timeout", &mut group.required_timeout, Value::duration)?;
    table.set("without_required", &mut group.without_required, |value| value.choice(ACTIONS))?;
    table.set_some("max_duration", &mut group.max_duration, Value::duration)?;
    table.set_some("hang_time", &mut group.hang_time, Value::duration)?;
    table.set_some("preemptive_priority", &mut group.preemptive_priority, Value::priority)?;
    table.set("floor_mode", &mut group.floor_mode, |value| value.choice(FLOOR_MODES))?;
    if let Some(value) = table.get("max_talkers") {
        let FloorMode::MultiTalker { max_talkers } = &mut group.floor_mode else {
            return Err(value.problem("max_talkers has no effect here").suggest("add floor_mode = \"multi-talker\""));
        };
        *max_talkers = value.number(1..=u8::MAX)?;
    }
    Ok(group)
}

/// Each one's ID is its position.
fn statuses(list: &Value<'_>) -> Result<Vec<(u16, String)>> {
    let items = list.items_up_to(mcptt::messages::MAX_STATUSES, "status values")?;
    (0..).zip(&items).map(|(id, item)| Ok((id, item.name()?))).collect()
}

fn members<'a>(list: &Value<'a>, roster: &Roster<'_>) -> Result<Vec<Member>> {
    let mut listed = Names::new("member");
    let mut named =
        |id: &Value<'a>| listed.add(id).and_then(|()| Ok(Member::new(&roster.resolve_reachable(&roster.users, id)?)));
    let read = |item: &Value<'a>| {
        if !item.toml.get_ref().is_table() {
            return named(item);
        }
        let table = Table::of(item, &keys::MEMBER)?;
        let mut member = named(&table.require("id")?)?;
        table.set_some("priority", &mut member.priority, Value::priority)?;
        Ok(member)
    };
    list.items_up_to(MAX_MEMBERS, "members")?.iter().map(read).collect()
}

fn member<'a>(item: &Value<'_>, members: &'a mut [Member], roster: &Roster<'_>) -> Result<&'a mut Member> {
    let id = roster.resolve_reachable(&roster.users, item)?;
    // Only a peer's user can be spelled in two ways.
    let exact = members.iter().position(|member| member.id == id);
    let index = exact.or_else(|| members.iter().position(|member| identity(&member.id) == identity(&id)));
    index
        .map(|index| &mut members[index])
        .ok_or_else(|| item.is_not("a member of this group").suggest("add it to members"))
}
