#!/bin/bash
# Validates the documents of many varied sites against the published schemas, which are not part of this repository.
#
# Usage: scripts/check-documents.sh FOLDER
# FOLDER holds the .xsd files, under any names. docs/reference/documents.md lists those that are needed.
set -euo pipefail

fail() {
    echo "check-documents.sh: $1" >&2
    exit 2
}

[[ -d ${1:-} ]] || fail "name the folder of schemas, as in: make check-documents SCHEMAS=FOLDER"
schemas=$(realpath "$1")
cd "$(dirname "$0")/.."
out=$(realpath -m "${CARGO_TARGET_DIR:-target}/documents")
rm -rf "$out"
mkdir -p "$out/schemas"

declare -A files=()
for file in "$schemas"/*.xsd; do
    [[ -f $file ]] || fail "$schemas has no .xsd file"
    namespace=$(xmllint --nonet --xpath 'string(/*/@targetNamespace)' "$file")
    files[${namespace:-none}]=schemas/${#files[@]}.xsd
    # Each names its imports by addresses on the internet. They are found by namespace instead.
    sed -zE 's/schemaLocation *= *"[^"]*"//g' "$file" >"$out/${files[${namespace:-none}]}"
done

# Extensions are validated only if their schemas are loaded too, so all are loaded at once.
needed=(http://www.w3.org/XML/1998/namespace urn:ietf:params:xml:ns:{resource-lists,common-policy}
    urn:oma:xml:{xdm:resource-list:oma-uriusage,xdm:extensions,poc:list-service}
    urn:3gpp:mcptt:{mcpttUEinitConfig,mcpttUEConfig,user-profile}:1.0 urn:3gpp:ns:{mcpttServiceConfig,mcpttGroupInfo}:1.0)
kinds=(initial ue profile service group)
for kind in capabilities:urn:ietf:params:xml:ns:xcap-caps error:urn:ietf:params:xml:ns:xcap-error \
    data_profile:urn:3gpp:ns:mcdata:user-profile:1.0 data_service:urn:3gpp:ns:mcdataServiceConfig:1.0; do
    if [[ -v files[${kind#*:}] ]]; then
        needed+=("${kind#*:}") kinds+=("${kind%%:*}")
    else
        echo "${kind%%:*}: not checked, because the folder has no schema for ${kind#*:}"
    fi
done
{
    echo '<schema xmlns="http://www.w3.org/2001/XMLSchema">'
    for namespace in "${needed[@]}"; do
        [[ -v files[$namespace] ]] || fail "$schemas has no schema for $namespace"
        echo "<import namespace=\"$namespace\" schemaLocation=\"${files[$namespace]}\"/>"
    done
    echo '</schema>'
} >"$out/all.xsd"

cargo run --locked --quiet -p talkgate-tests --features write-documents --bin write-documents -- "$out"
cd "$out"
status=0
for kind in "${kinds[@]}"; do
    documents=(*-"$kind"-*.xml)
    if xmllint --nonet --noout --schema all.xsd "${documents[@]}" 2>"$kind.log"; then
        echo "$kind: ${#documents[@]} documents are valid"
    else
        grep -v -m 10 ' validates$' "$kind.log"
        echo "$kind: FAILED; the documents are in $out"
        status=1
    fi
done
exit "$status"
