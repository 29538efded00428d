//! Commands and their options.

use super::{Found, assert_kept};
use crate::{help::commands, support::Folder};

/// What a line of help promises: `-c`, `--config=` if it takes a value, `--log=default:info`, `--log=value:warn`, and
/// `#1` for the first argument, with `?` if it may be left out and `+` if it may be repeated.
fn promises(line: &str, position: usize) -> Vec<String> {
    let (syntax, text) = line.trim().split_once("  ").unwrap_or((line.trim(), ""));
    let value = if syntax.contains('<') { "=" } else { "" };
    let flags = syntax.split([' ', ',']).filter(|word| word.starts_with('-'));
    let mut words: Vec<_> = flags.map(|flag| format!("{flag}{value}")).collect();
    let name = words.last().cloned().unwrap_or_else(|| {
        let name = format!("#{position}");
        words.push(name.clone());
        words.extend(syntax.starts_with('[').then(|| format!("{name}?")));
        words.extend(syntax.ends_with("...").then(|| format!("{name}+")));
        name + "="
    });
    for (opening, kind) in [("[default: ", "default"), ("[possible values: ", "value"), ("[alias: ", "alias")] {
        let listed = text.split_once(opening).and_then(|(_, rest)| rest.split(']').next());
        // A default in several words is prose.
        let values = listed.into_iter().flat_map(|list| list.split(", ")).filter(|value| !value.contains(' '));
        words.extend(values.map(|value| format!("{name}{kind}:{value}")));
    }
    words
}

#[test]
fn every_command_and_option_is_still_there() {
    let folder = Folder::with_site("");
    let hidden = commands(&folder, "site-network");
    let mut found = Found::new();
    for (name, help) in commands(&folder, "").into_iter().chain(hidden) {
        let arguments = help.split_once("\nArguments:\n").map_or("", |(_, rest)| rest).lines();
        let arguments = arguments.take_while(|line| !line.is_empty());
        let options = help.lines().filter(|line| line.trim_start().starts_with('-'));
        for (line, position) in arguments.chain(options).zip(1..) {
            found.extend(promises(line, position).into_iter().map(|word| (name.clone(), word)));
        }
    }
    assert_kept("options.txt", &found);

    // Help shows neither of these among a command's options.
    assert!(folder.run("--version").success().starts_with("talkgate "));
    folder.run("capture -o file -h").success();
}
