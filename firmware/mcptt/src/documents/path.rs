//! Paths below the XCAP root, in the spellings of the specifications and of real apps.

use std::borrow::Cow;
use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::DEFAULT_USER;
use crate::id::Id;

const CAPABILITIES: &str = "xcap-caps";
const INITIAL: &str = "org.3gpp.mcptt.ue-init-config";
const UE: &str = "org.3gpp.mcptt.ue-config";
const PROFILE: &str = "org.3gpp.mcptt.user-profile";
const SERVICE: &str = "org.3gpp.mcptt.service-config";
const GROUPS: &str = "org.openmobilealliance.groups";
const DATA_PROFILE: &str = "org.3gpp.mcdata.user-profile";
const DATA_SERVICE: &str = "org.3gpp.mcdata.service-config";
pub(super) const AUIDS: [&str; 8] = [CAPABILITIES, INITIAL, UE, PROFILE, SERVICE, GROUPS, DATA_PROFILE, DATA_SERVICE];

const PROFILE_FILE: &str = "mcptt-user-profile-0.xml";
const DATA_PROFILE_FILE: &str = "mcdata-user-profile-0.xml";
const SERVICE_FILE: &str = "service-config.xml";
const LONGEST_PATH: usize = 2048;

/// What may not stand in a segment of a path (RFC 3986 3.3), and `;`, which some clients take for a parameter.
const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b':').remove(b'@').remove(b'+');

/// A document that a path names. It need not exist.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Document {
    Capabilities,
    InitialConfiguration,
    /// The profile with no rights, which holds until someone signs in.
    DefaultProfile,
    /// With the user, unless the path names only a handset. It is then that of whoever asks.
    UeConfiguration(Option<Name>),
    UserProfile(Name),
    ServiceConfiguration,
    /// By its ID.
    Group(Name),
    /// By the name that its owner stores it under. The folder is the owner's, or the one for creating groups.
    StoredGroup {
        folder: Name,
        file: Name,
    },
    /// These two are MCData's.
    DataProfile(Name),
    DataServiceConfiguration,
}

/// A part of a path, as it was written. It prints decoded, and is then any text.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(String);

impl Name {
    fn new(written: &str) -> Option<Self> {
        (!written.is_empty()).then(|| Self(written.to_owned()))
    }

    pub(super) fn of(id: &str) -> Self {
        Self(utf8_percent_encode(id, ESCAPED).to_string())
    }

    pub(super) fn decoded(&self) -> Cow<'_, str> {
        percent_decode_str(&self.0).decode_utf8_lossy()
    }

    /// MCOP does not encode an ID, so an escape in a path may be the ID's own.
    pub(super) fn readings(&self) -> impl Iterator<Item = Cow<'_, str>> {
        [self.decoded()].into_iter().chain(self.0.contains('%').then_some(Cow::Borrowed(self.0.as_str())))
    }

    pub(super) fn is(&self, id: &Id) -> bool {
        self.readings().any(|text| id.is_named_by(&text))
    }

    fn could_be_a_user(&self) -> bool {
        let text = self.decoded();
        text.contains('@') || text.get(..4).is_some_and(|scheme| scheme.eq_ignore_ascii_case("tel:"))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.decoded())
    }
}

/// What a path that ends in a slash stands for.
pub(super) enum Folder {
    /// The only document there, and its file name.
    One(Document, String),
    /// Every group that the reader may read.
    Groups,
    /// Those that the reader owns, if the folder is theirs.
    StoredGroups(Name),
}

/// The application, the tree and the rest. The rest is not split further, since an unencoded ID may have a slash.
fn split(path: &str) -> Option<(&str, &str, &str)> {
    let (auid, path) = path.trim_start_matches('/').split_once('/').filter(|_| path.len() <= LONGEST_PATH)?;
    let (tree, rest) = path.split_once('/').filter(|_| !path.contains("/~~"))?;
    // openMCX has left out the first label.
    let auid = AUIDS.into_iter().find(|known| *known == auid || known.strip_prefix("org.") == Some(auid))?;
    Some((auid, tree, rest))
}

/// MCOP has the shorter one.
fn below_group_ids(rest: &str) -> Option<&str> {
    rest.strip_prefix("byGroupID/").or_else(|| rest.strip_prefix("byGroup/"))
}

/// A user has one profile. Apps that do not ask which call it the first, and count from 0 or from 1.
fn is_profile_file(file: &str) -> bool {
    let stem = file.strip_suffix(".xml").unwrap_or(file);
    let index = ["mcptt-user-profile", "mcdata-user-profile"].into_iter().find_map(|name| stem.strip_prefix(name));
    stem == "index" || matches!(index, Some("" | "-0" | "-1"))
}

impl Document {
    /// `path` is below the XCAP root, and has not been decoded. A part of a document is not a document.
    pub fn at(path: &str) -> Option<Self> {
        let (auid, tree, rest) = split(path)?;
        if tree == "global" {
            return match auid {
                CAPABILITIES => (rest == "index").then_some(Self::Capabilities),
                SERVICE => (rest.rsplit('/').next() == Some(SERVICE_FILE)).then_some(Self::ServiceConfiguration),
                DATA_SERVICE => {
                    (rest.rsplit('/').next() == Some(SERVICE_FILE)).then_some(Self::DataServiceConfiguration)
                }
                GROUPS => Name::new(below_group_ids(rest)?).map(Self::Group),
                _ => None,
            };
        }
        let (folder, file) = rest.rsplit_once('/').filter(|_| tree == "users")?;
        let (folder, name) = (Name::new(folder)?, Name::new(file)?);
        match auid {
            INITIAL => Some(Self::InitialConfiguration),
            UE => Some(Self::UeConfiguration(Some(folder).filter(Name::could_be_a_user))),
            PROFILE | DATA_PROFILE if !is_profile_file(file) => None,
            DATA_PROFILE => Some(Self::DataProfile(folder)),
            PROFILE if folder.decoded() == DEFAULT_USER => Some(Self::DefaultProfile),
            PROFILE => Some(Self::UserProfile(folder)),
            GROUPS => Some(Self::StoredGroup { folder, file: name }),
            _ => None,
        }
    }

    /// Whether group management has it, and not configuration management.
    pub fn is_group(&self) -> bool {
        matches!(self, Self::Group(_) | Self::StoredGroup { .. })
    }

    /// Whether it is read before signing in. It then tells nothing of any user or group.
    pub fn is_public(&self) -> bool {
        matches!(self, Self::InitialConfiguration | Self::DefaultProfile)
    }

    /// The path of a group's document below the XCAP root.
    pub fn path_of_group(id: &str) -> String {
        format!("{GROUPS}/global/byGroupID/{}", Name::of(id).0)
    }
}

impl Folder {
    /// With the folder's path, to which a file name can be added.
    pub(super) fn at(path: &str) -> Option<(String, Self)> {
        let (auid, tree, rest) = split(path).filter(|_| path.ends_with('/'))?;
        let mut path = path.trim_start_matches('/').to_owned();
        let file = match (auid, tree) {
            (GROUPS, "global") => {
                path.extend(rest.is_empty().then_some("byGroupID/"));
                return (rest.is_empty() || below_group_ids(rest) == Some("")).then_some((path, Self::Groups));
            }
            (GROUPS, "users") => return Some((path, Self::StoredGroups(Name::new(rest.strip_suffix('/')?)?))),
            (PROFILE, _) => PROFILE_FILE,
            (DATA_PROFILE, _) => DATA_PROFILE_FILE,
            (SERVICE | DATA_SERVICE, _) => SERVICE_FILE,
            // The file is named after the handset, and MCOP names the folder after it too.
            (INITIAL | UE, _) if !Name::new(rest)?.could_be_a_user() => {
                rest.strip_suffix('/')?.trim_start_matches("sip:")
            }
            _ => "index",
        };
        let document = Document::at(&format!("{path}{file}"))?;
        Some((path, Self::One(document, file.to_owned())))
    }
}

/// The ID that a file name stands for: it is one, or is the part before the `@`, with or without `.xml`.
pub(super) fn id_from_file(file: &str, domain: &str) -> String {
    let stem = file.strip_suffix(".xml").unwrap_or(file);
    match (stem.contains(':'), stem.contains('@')) {
        (true, _) => stem.to_owned(),
        (false, true) => format!("sip:{stem}"),
        (false, false) => format!("sip:{stem}@{domain}"),
    }
}

pub(super) fn encoded(name: &str) -> String {
    Name::of(name).0
}
