//! Times each operation on a roster of the largest size: `cargo run --release -p roster --example scale`.

use std::{path::Path, time::Instant};

use anyhow::Result;
use roster::{Replica, Session, SiteFile};

const OWN: &str = "[gateway]\ndomain = \"fire.example\"\n[network]\naddress = \"192.0.2.1\"\n";

/// 20,000 users, and 5,000 groups of 20.
fn largest_site() -> String {
    let (mut text, mut random) = (OWN.to_owned(), fastrand::Rng::with_seed(1));
    for user in 0..20_000 {
        let password = random.u64(..);
        text += &format!(
            "\n[[user]]\nid = \"sip:u{user}@fire.example\"\nname = \"User {user}\"\npassword = \"{password}\"\n"
        );
    }
    for group in 0..5_000 {
        let members = Vec::from_iter((0..20).map(|it| format!("\"sip:u{}@fire.example\"", (group * 4 + it) % 20_000)));
        text += &format!("\n[[group]]\nid = \"sip:g{group}@fire.example\"\nmembers = [{}]\n", members.join(", "));
    }
    text
}

fn timed<T>(what: &str, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let outcome = work();
    println!("{what}: {} ms", started.elapsed().as_millis());
    outcome
}

fn exchange(one: &mut Replica, two: &mut Replica, [here, there]: &mut [Session; 2]) -> Result<usize> {
    let mut bytes = 0;
    loop {
        let (out, back) = (one.messages(here), two.messages(there));
        out.iter().try_for_each(|message| two.receive(there, message).map(drop))?;
        back.iter().try_for_each(|message| one.receive(here, message).map(drop))?;
        match out.iter().chain(&back).map(Vec::len).sum() {
            0 => return Ok(bytes),
            more => bytes += more,
        }
    }
}

fn main() -> Result<()> {
    let read = |text: &str| SiteFile::read(Path::new("site.toml"), text.as_bytes());
    let text = largest_site();
    let file = timed("check and read a site file", || read(&text))?;
    let mut one = timed("start", || Replica::start(&file, "one", 1))?;
    let merged = timed("merge", || one.merged());
    let text = String::from_utf8(timed("write", || merged.write(file))?.bytes)?;
    drop(merged);
    let saved = timed("save", || one.save());
    println!("the site file has {} bytes, and the saved roster {}", text.len(), saved.len());
    timed("load", || Replica::load(&saved, 2))?;
    let (mut two, _) = timed("join", || Replica::join(&one.export(), read(OWN)?, "two", 3))?;

    let mut sessions = Default::default();
    println!("{} bytes", timed("meet", || exchange(&mut one, &mut two, &mut sessions))?);
    let disable = || {
        one.set_disabled("sip:u7@fire.example", true)?;
        exchange(&mut one, &mut two, &mut sessions).map(|bytes| (bytes, two.disabled()))
    };
    println!("{} bytes", timed("disable on one and see it on the other", disable)?.0);
    let file = read(&text.replacen("password = \"", "password = \"new", 1))?;
    timed("take in a password", || one.take_in(&file))?;
    println!("{} bytes", timed("send it", || exchange(&mut one, &mut two, &mut sessions))?);
    let status = std::fs::read_to_string("/proc/self/status")?;
    status.lines().filter(|line| line.starts_with("VmHWM")).for_each(|line| println!("{line}"));
    Ok(())
}
