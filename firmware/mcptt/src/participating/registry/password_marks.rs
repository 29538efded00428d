//! Tells whether a user still has the password that a handset has proved, in whichever form the site file holds it.

use serde::{Deserialize, Serialize};
use sip::digest::Algorithm;

use crate::config::User;

/// The first digits of digest hashes of one password. They are stored, and are far too few to register with.
#[derive(Serialize, Deserialize)]
pub(in crate::participating) struct PasswordMarks(Vec<String>);

const DIGITS: usize = 8;

impl PasswordMarks {
    /// The few that are enough to know the password again.
    pub(in crate::participating) fn of(user: &User, realm: &str) -> Self {
        Self(hashes(user, realm).take(if user.password.is_some() { 1 } else { usize::MAX }).collect())
    }

    pub(in crate::participating) fn fit(&self, user: &User, realm: &str) -> bool {
        let has_none = user.password.is_none() && user.password_hashes.is_empty();
        (has_none && self.0.is_empty()) || hashes(user, realm).any(|mark| self.0.contains(&mark))
    }
}

/// A password gives the hashes that `talkgate user` would store in its place.
fn hashes<'a>(user: &'a User, realm: &'a str) -> impl Iterator<Item = String> + 'a {
    let address = user.sip.split_once(':').map_or(user.sip.as_str(), |(_, rest)| rest);
    let usernames = [address.split('@').next().unwrap_or(address), address];
    let forms = usernames.into_iter().flat_map(|name| [Algorithm::Md5, Algorithm::Sha256].map(|it| (name, it)));
    let made = forms.filter_map(move |(name, it)| Some(it.password_hash(name, realm, &user.password.as_ref()?.0)));
    let stored = user.password_hashes.iter().filter(|_| user.password.is_none()).map(|it| it.hash.0.clone());
    made.chain(stored).map(|hash| hash.chars().take(DIGITS).collect())
}
