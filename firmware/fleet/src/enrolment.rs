//! The operator's changes: starting a fleet, inviting, joining, revoking, and naming addresses to meet.

use std::net::SocketAddr;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use crate::{
    Folder, Identity,
    format::{Stored, base64},
    key::{PrivateKey, PublicKey, random, short_hash},
    text::{check_name, is_same_name, tame},
    trust::{MOST_RECORDS, Record, Standing, Statement, Trust},
};

const MOST_VEHICLES: usize = 500;
const MOST_MEETINGS: usize = 64;

/// Whoever holds it is the vehicle that it names.
pub struct Invitation {
    identity: Identity,
    trust: Trust,
    roster: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
struct InvitationFile {
    vehicle: Identity,
    records: Vec<Record>,
    #[serde(with = "base64")]
    roster: Vec<u8>,
    /// Finds damage in what no signature covers.
    checksum: String,
}

impl Stored for InvitationFile {
    const KIND: &str = "fleet invitation";
}

impl InvitationFile {
    fn checksum(identity: &Identity, roster: &[u8]) -> String {
        format!("{:016x}", short_hash([identity.name.as_bytes(), &identity.file_key, roster]))
    }
}

impl Invitation {
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let InvitationFile { vehicle: identity, records, roster, checksum } = InvitationFile::from_json(bytes)?;
        let trust = Trust::from_records(records)?;
        let is_whole = checksum == InvitationFile::checksum(&identity, &roster) && trust.fleet() == identity.fleet;
        ensure!(is_whole && trust.is_member(&identity.key.public()), "it is damaged, or has been edited");
        Ok(Self { identity, trust, roster })
    }

    /// The bytes that were given to [`Folder::invite`].
    pub fn roster(&self) -> &[u8] {
        &self.roster
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }
}

#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Revoked {
    pub name: String,
    pub key: String,
    /// Nothing has changed, because it was revoked before.
    pub was_already: bool,
    /// The vehicles that it had invited, which stay.
    pub staying: Vec<String>,
}

impl Folder {
    /// Starts a fleet whose first vehicle is this one. `prepare` runs once nothing stands in the way.
    pub fn init<T>(&self, name: &str, domain: &str, prepare: impl FnOnce() -> Result<T>) -> Result<T> {
        check_name(name)?;
        self.require_no_fleet()?;
        let prepared = prepare()?;
        let locked = self.lock()?;
        self.require_no_fleet()?;
        let key = PrivateKey::generate()?;
        let start = Statement::Start { name: name.to_owned(), domain: domain.to_owned() };
        let trust = Trust::from_records(vec![Record::sign(&key, &start)])?;
        locked.write_trust(&trust)?;
        locked.write_identity(&Identity { name: name.to_owned(), fleet: trust.fleet(), key, file_key: random()? })?;
        Ok(prepared)
    }

    fn require_no_fleet(&self) -> Result<()> {
        let Some(identity) = self.identity()? else { return Ok(()) };
        bail!("this gateway is already in a fleet, as {}. {}", identity.name, self.how_to_leave())
    }

    fn how_to_leave(&self) -> String {
        format!("To leave that fleet, stop the gateway and move {} away", self.path().display())
    }

    /// The new vehicle is enrolled only if `deliver` succeeds in saving its invitation. Returns the fingerprint
    /// of its key.
    pub fn invite(&self, name: &str, roster: &[u8], deliver: impl FnOnce(&[u8]) -> Result<()>) -> Result<String> {
        check_name(name)?;
        let own = self.require_identity()?;
        let locked = self.lock()?;
        let mut trust = self.trust_of_member(&own)?;
        ensure!(
            !trust.has_member_named(name),
            "the fleet already has a vehicle named {name}. Choose another name, or revoke that one first"
        );
        ensure!(trust.members().count() < MOST_VEHICLES, "a fleet can have at most {MOST_VEHICLES} vehicles");
        ensure!(
            trust.ids().len() < MOST_RECORDS,
            "a fleet can have at most {MOST_RECORDS} invitations and revocations"
        );
        let vehicle = Identity { name: name.to_owned(), key: PrivateKey::generate()?, ..own.clone() };
        let record = Record::sign(&own.key, &Statement::Invite { key: vehicle.key.public(), name: name.to_owned() });
        ensure!(trust.try_add(record), "the invitation of {name} cannot be recorded");
        let (checksum, records) = (InvitationFile::checksum(&vehicle, roster), trust.records().cloned().collect());
        let key = vehicle.fingerprint();
        deliver(&InvitationFile { vehicle, records, roster: roster.to_vec(), checksum }.to_json()?)?;
        let warning = "the invitation is not recorded here but would work all the same, so delete its file";
        locked.write_trust(&trust).context(warning).map(|()| key)
    }

    /// Makes this gateway, whose SIP domain is `domain`, the vehicle that was invited. One that is in the fleet
    /// already starts afresh with the new key. `prepare` runs once nothing stands in the way, and its notes are
    /// returned with any others.
    pub fn join(
        &self,
        invitation: &Invitation,
        domain: &str,
        prepare: impl FnOnce() -> Result<Vec<String>>,
    ) -> Result<Vec<String>> {
        let Invitation { identity, trust, .. } = invitation;
        ensure!(
            trust.domain().eq_ignore_ascii_case(domain),
            "the fleet's SIP domain is {}, and this gateway's is {domain}. The vehicles of a fleet share one domain",
            trust.domain()
        );
        let mut forgotten = Vec::new();
        if let Some(present) = self.identity()? {
            let name = &present.name;
            ensure!(
                present.fleet == identity.fleet,
                "this gateway is {name} of another fleet. {}",
                self.how_to_leave()
            );
            // A damaged list is one reason to join again.
            if let Ok(old) = self.trust(&present) {
                ensure!(present.key.public() != identity.key.public(), "this gateway has already joined, as {name}");
                // One that the invitation does not list gets in too, by showing its own invitation.
                let back = old.vehicles().filter(|(key, _)| {
                    matches!(old.standing(key), Standing::Revoked { .. })
                        && matches!(trust.standing(key), Standing::Member | Standing::Unknown)
                });
                forgotten.extend(back.map(|(_, name)| format!("{name} was revoked here, and is now trusted again")));
            }
            if trust.is_member(&present.key.public()) && present.key.public() != identity.key.public() {
                let key = present.fingerprint();
                forgotten.push(format!("its old key is still trusted: revoke {key}, unless another box uses it"));
            }
        }
        let mut notes = prepare()?;
        let locked = self.lock()?;
        locked.write_trust(trust)?;
        locked.write_identity(identity)?;
        notes.extend(forgotten);
        Ok(notes)
    }

    /// `name` is a vehicle's name or its key's fingerprint.
    pub fn revoke(&self, name: &str) -> Result<Revoked> {
        let own = self.require_identity()?;
        let locked = self.lock()?;
        let mut trust = self.trust_of_member(&own)?;
        let key = find(&trust, name)?;
        ensure!(key != own.key.public(), "{} is this vehicle. Revoke it from another", own.name);
        let (was_already, keep) = (matches!(trust.standing(&key), Standing::Revoked { .. }), trust.invited_by(&key));
        if !was_already {
            let record = Record::sign(&own.key, &Statement::Revoke { key, keep: keep.clone() });
            ensure!(trust.try_add(record), "the revocation cannot be recorded, so that vehicle is still trusted");
            locked.write_trust(&trust)?;
        }
        let staying = keep.iter().filter(|it| trust.is_member(it)).map(|it| trust.name_of(it)).collect();
        Ok(Revoked { name: trust.name_of(&key), key: key.fingerprint(), was_already, staying })
    }

    fn trust_of_member(&self, own: &Identity) -> Result<Trust> {
        let trust = self.trust(own)?;
        let Some(objection) = trust.objection(&own.key.public()) else { return Ok(trust) };
        bail!("this vehicle is shut out of the fleet: {objection}")
    }

    /// Returns whether the SIP address is new.
    pub fn meet(&self, address: SocketAddr) -> Result<bool> {
        let ip = address.ip();
        let is_broadcast = ip == std::net::Ipv4Addr::BROADCAST;
        let is_one_box = !ip.is_unspecified() && !ip.is_multicast() && !is_broadcast && address.port() != 0;
        ensure!(is_one_box, "{address} cannot be a vehicle's SIP address and port");
        self.change_meetings(|addresses| {
            if !addresses.contains(&address) {
                ensure!(
                    addresses.len() < MOST_MEETINGS,
                    "a vehicle can have at most {MOST_MEETINGS} addresses to meet"
                );
                addresses.push(address);
            }
            Ok(())
        })
    }

    pub fn forget(&self, address: SocketAddr) -> Result<()> {
        let forget = |addresses: &mut Vec<_>| {
            addresses.retain(|it| *it != address);
            Ok(())
        };
        ensure!(self.change_meetings(forget)?, "{address} is not among the addresses to meet");
        Ok(())
    }

    fn change_meetings(&self, change: impl FnOnce(&mut Vec<SocketAddr>) -> Result<()>) -> Result<bool> {
        self.require_identity()?;
        let locked = self.lock()?;
        let mut addresses = self.meetings()?;
        let before = addresses.len();
        change(&mut addresses)?;
        let has_changed = addresses.len() != before;
        has_changed.then(|| locked.write_meetings(addresses)).transpose()?;
        Ok(has_changed)
    }
}

fn find(trust: &Trust, typed: &str) -> Result<PublicKey> {
    // A fingerprint comes first, so that no vehicle can hide behind a name that looks like one.
    if let Some((key, _)) = trust.vehicles().find(|(key, _)| key.fingerprint().eq_ignore_ascii_case(typed)) {
        return Ok(*key);
    }
    let named: Vec<_> = trust.vehicles().filter(|(_, name)| is_same_name(name, typed)).map(|(key, _)| *key).collect();
    let members: Vec<_> = named.iter().filter(|key| trust.is_member(key)).collect();
    if members.len() > 1 {
        let keys: Vec<_> = members.iter().map(|key| key.fingerprint()).collect();
        bail!("{} vehicles are named {typed}. Give the key of one: {}", keys.len(), keys.join(" or "));
    }
    let unknown = || format!("this vehicle knows of none named {}; `talkgate fleet` lists them", tame(typed));
    members.first().copied().or(named.first()).copied().with_context(unknown)
}
