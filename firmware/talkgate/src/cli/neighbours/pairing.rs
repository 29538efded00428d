//! Makes a peer of a neighbour, once both operators have seen the same code.

use std::{
    fs::File,
    io::stdin,
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result};
use control::{login::Owner, terminal::printable};
use fleet::neighbours::{Card, Pairing};
use site::{Site, Tls};

use crate::cli::{
    Common,
    editing::add_paired,
    fleet::{parse_address, save_secret},
};

/// For the other operator to give the command, and then to answer.
const PATIENCE: Duration = Duration::from_secs(180);

#[derive(clap::Args)]
pub(super) struct Pair {
    #[command(flatten)]
    common: Common,
    /// The neighbour's domain, as `talkgate neighbours` shows it
    domain: String,
    /// Its SIP address, if it is on another network. The port is 5060 unless given
    #[arg(long, value_name = "IP[:PORT]")]
    address: Option<String>,
}

impl Pair {
    pub(super) fn run(self) -> Result<()> {
        let Self { common, domain, address } = self;
        let (site, there) = (Site::load(&common.config)?, address.as_deref().map(parse_address).transpose()?);
        let (domain, own) = (domain.trim().trim_end_matches('.'), &site.core.domain);
        let (fingerprint, new_file) = match &site.tls {
            Some(tls) => (tls.own_fingerprint().to_owned(), None),
            None => own_certificate(&common.config, &site).map(|(fingerprint, file)| (fingerprint, Some(file)))?,
        };
        let card = Card::new(own, SocketAddr::new(site.core.address.ip(), site.core.tls_port), fingerprint);

        eprintln!("Waiting for the operator of {} to run: talkgate neighbours pair {own}", printable(domain));
        let pairing = Pairing::begin(site.core.address, &card, domain, there, PATIENCE)?;
        eprintln!("The code is {}. Compare it with the other operator, face to face or by voice.", pairing.code());
        eprintln!("Do they see the same code? Type yes or no.");
        let mut answer = String::new();
        stdin().read_line(&mut answer).context("cannot read the answer")?;
        let codes_agree = ["y", "yes"].iter().any(|yes| answer.trim().eq_ignore_ascii_case(yes));
        let theirs = pairing.conclude(codes_agree, PATIENCE)?;
        let is_known = site.core.peers.iter().any(|it| it.domain.eq_ignore_ascii_case(&theirs.domain));
        add_paired(common, &theirs, is_known, new_file)
    }
}

/// For a site with no `[tls]`: a self-signed certificate and its key, in one file that is made only once.
fn own_certificate(site_file: &Path, site: &Site) -> Result<(String, PathBuf)> {
    let path = site_file.with_file_name("neighbours.pem");
    let create = || -> Result<()> {
        let (key, mut contents) =
            (rcgen::KeyPair::generate()?, rcgen::CertificateParams::new([site.core.domain.clone()])?);
        contents.distinguished_name.push(rcgen::DnType::CommonName, &site.core.domain);
        save_secret(&path, (contents.self_signed(&key)?.pem() + &key.serialize_pem()).as_bytes())?;
        Ok(Owner::of_gateway(site_file, &site.state_dir).take(&File::open(&path)?)?)
    };
    (!path.exists()).then(create).transpose().with_context(|| format!("cannot write {}", path.display()))?;
    let certificate = Tls::certificates_in(&path, Some(&path)).and_then(|all| all.into_iter().next());
    let certificate = certificate.with_context(|| format!("cannot read a certificate in {}", path.display()))?;
    Ok((Tls::fingerprint(&certificate), path))
}
