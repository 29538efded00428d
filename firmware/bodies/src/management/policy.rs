use crate::{Error, xml::Element};

pub(super) const NAMESPACE: &str = "urn:ietf:params:xml:ns:common-policy";

/// Who may do what (RFC 4745). An action is allowed if any rule that matches the user sets it to true.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ruleset {
    rules: Vec<Rule>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Rule {
    /// All must hold.
    conditions: Vec<Condition>,
    allowed: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Condition {
    /// Any one is enough.
    Identity(Vec<Identities>),
    IsListMember,
    /// Never holds.
    Unknown,
}

/// A `<one>`, a `<many>`, or an `<except>` inside a `<many>`.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Identities {
    id: Option<String>,
    domain: Option<String>,
    except: Vec<Identities>,
}

impl Ruleset {
    /// Whether `user` may do `action`, which is an element's local name such as `join-handling`.
    /// In a group's ruleset, `user` is taken to be a member.
    pub fn allows(&self, user: &str, action: &str) -> bool {
        let mut granting = self.rules.iter().filter(|rule| rule.allowed.iter().any(|allowed| allowed == action));
        granting.any(|rule| rule.conditions.iter().all(|condition| condition.holds_for(user)))
    }

    /// Reads the `<ruleset>` of `parent`.
    pub(super) fn read(parent: &Element) -> Result<Self, Error> {
        let rules = parent.all("ruleset").flat_map(|ruleset| ruleset.all("rule"));
        Ok(Self { rules: rules.map(Rule::read).collect::<Result<_, _>>()? })
    }
}

impl Rule {
    fn read(rule: &Element) -> Result<Self, Error> {
        let mut allowed = Vec::new();
        let holders = rule.all("actions").flat_map(|actions| actions.all("anyExt").chain([actions]));
        for action in holders.flat_map(|holder| &holder.children) {
            let is_right = action.name.contains("allow-") || action.name == "join-handling";
            if is_right && action.value()? == Some(true) {
                allowed.push(action.name.clone());
            }
        }
        let conditions = rule.all("conditions").flat_map(|conditions| &conditions.children);
        Ok(Self { conditions: conditions.map(Condition::read).collect::<Result<_, _>>()?, allowed })
    }
}

impl Condition {
    fn read(condition: &Element) -> Result<Self, Error> {
        Ok(match condition.name.as_str() {
            "identity" => {
                let sets = condition.all("one").chain(condition.all("many"));
                Self::Identity(sets.map(Identities::read).collect::<Result<_, _>>()?)
            }
            "is-list-member" => Self::IsListMember,
            _ => Self::Unknown,
        })
    }

    fn holds_for(&self, user: &str) -> bool {
        match self {
            Self::Identity(sets) => sets.iter().any(|set| set.contains(user)),
            Self::IsListMember => true,
            Self::Unknown => false,
        }
    }
}

impl Identities {
    fn read(set: &Element) -> Result<Self, Error> {
        Ok(Self {
            id: if set.name == "one" { Some(set.require_attribute("id")?) } else { set.attribute("id")? },
            domain: set.attribute("domain")?,
            except: set.all("except").map(Self::read).collect::<Result<_, _>>()?,
        })
    }

    fn contains(&self, user: &str) -> bool {
        let (name, host) = name_and_host(user);
        let is_user = |(other, other_host): (&str, &str)| other == name && other_host.eq_ignore_ascii_case(host);
        self.id.as_deref().map(name_and_host).is_none_or(is_user)
            && self.domain.as_ref().is_none_or(|domain| domain.eq_ignore_ascii_case(host))
            && !self.except.iter().any(|set| set.contains(user))
    }
}

fn name_and_host(uri: &str) -> (&str, &str) {
    uri.rsplit_once('@').unwrap_or((uri, ""))
}
