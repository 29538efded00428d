//! Help, the manual page, completions and docs/reference/commands.md know every command.

use std::{fs, process::Command};

use crate::support::{Folder, Outcome, assert_has, repository};

/// Each command that has none under it, with its help.
pub(crate) fn commands(folder: &Folder, name: &str) -> Vec<(String, String)> {
    let help = folder.run(format!("{name} -h").trim_start()).success();
    let Some((_, list)) = help.split_once("\nCommands:\n") else { return vec![(name.to_owned(), help)] };
    let inner = list.lines().map_while(|line| line.split_whitespace().next()).filter(|&inner| inner != "help");
    inner.flat_map(|inner| commands(folder, format!("{name} {inner}").trim_start())).collect()
}

fn flags(text: &str) -> Vec<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '-');
    words.filter(|word| word.len() > 2 && word.starts_with("--") && !word.starts_with("---")).collect()
}

fn options(help: &str) -> impl Iterator<Item = &str> {
    let lines = help.lines().filter(|line| line.trim_start().starts_with('-'));
    lines.filter_map(|line| flags(line).first().copied())
}

#[test]
fn the_reference_has_every_command_and_flag() {
    let page = fs::read_to_string(repository("docs/reference/commands.md")).unwrap();
    let section = |anchor: &str| {
        let is_named = |text: &&str| {
            text.lines().next().unwrap().replace(['`', ','], "").replace(' ', "-").to_lowercase() == anchor
        };
        page.split("\n## ").find(is_named).unwrap_or_else(|| panic!("there is no section {anchor}"))
    };
    let all = commands(&Folder::with_site(""), "");
    assert!(all.iter().any(|(name, help)| name == "user add" && options(help).any(|flag| flag == "--dry-run")));
    let mut missing = Vec::new();
    for (name, help) in all {
        let is_its_row =
            |row: &&str| [' ', '`'].iter().any(|end| row.starts_with(&format!("| [`talkgate {name}{end}")));
        let Some(row) = page.lines().find(is_its_row) else {
            missing.push(name);
            continue;
        };
        let anchor = row.split_once("`](#").and_then(|(_, rest)| rest.split(')').next());
        let text = [row, section("conventions"), anchor.map_or("", section)].join("\n");
        missing.extend(options(&help).filter(|flag| !flags(&text).contains(flag)).map(|flag| format!("{name} {flag}")));
    }
    assert_eq!(missing, [""; 0], "docs/reference/commands.md lacks these");
}

#[test]
fn every_command_has_examples_whose_arguments_it_takes() {
    let folder = Folder::with_site("");
    for (name, help) in commands(&folder, "") {
        let (_, examples) = help.split_once("\nExamples:\n").unwrap_or_else(|| panic!("{name} has no example"));
        for (_, words) in examples.lines().filter_map(|line| line.split_once(&format!("talkgate {name}"))) {
            let words = words.split("  ").next().unwrap().split(' ').skip(1);
            let words: Vec<_> = words.take_while(|word| !["|", "<", ">", "--"].contains(word)).collect();
            // Arguments are read in order, so a wrong one is refused before the request for help is seen.
            let output = folder.command(&name).args(&words).arg("--help").output().unwrap();
            assert!(output.status.success(), "{name} {words:?}: {}", String::from_utf8_lossy(&output.stderr));
        }
    }
}

#[test]
fn groff_reads_the_manual_without_a_warning_and_finds_every_flag() {
    let folder = Folder::with_site("");
    folder.write("talkgate.1", folder.run("man").success());
    assert_eq!(folder.tool("groff -man -Tascii -ww -z talkgate.1"), "");
    let text = folder.tool("groff -man -Tascii -P-cbou -rLL=300n talkgate.1");
    for (name, help) in commands(&folder, "") {
        assert_has(&text, &format!("talkgate {name}\n"));
        options(&help).filter(|&flag| flag != "--help").for_each(|flag| assert_has(&text, flag));
    }
}

#[test]
fn bash_completes_commands_and_flags() {
    let folder = Folder::with_site("");
    let script = folder.run("completions bash").success()
        + "COMP_WORDS=(talkgate user add --dry); COMP_CWORD=3; _talkgate talkgate --dry add; echo ${COMPREPLY[*]}";
    folder.write("try.sh", script);
    let output = Command::new("bash").arg(folder.path("try.sh")).output().unwrap();
    assert_eq!(Outcome::from(output).success(), "--dry-run\n");
}
