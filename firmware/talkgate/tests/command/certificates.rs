//! Certificates made by OpenSSL, as the documentation says to make them.

use std::process::Command;

use crate::support::Folder;

pub(crate) const TLS_FILES: &str = "[tls]\ncertificate = 'own.pem'\nkey = 'own.key'\nauthority = 'authority.pem'\n";

pub(crate) struct Authority(Folder);

impl Authority {
    pub(crate) fn new() -> Self {
        let authority = Self(Folder::with_site(""));
        authority.make("authority", "-subj /CN=mutual-aid");
        authority
    }

    fn make(&self, name: &str, more: &str) {
        let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc";
        let words = format!("req -x509 {key} -days 2 -keyout {name}.key -out {name}.pem {more}");
        let mut command = Command::new("openssl");
        let output = command.current_dir(self.0.path("")).args(words.split(' ')).output().expect("openssl is needed");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }

    /// Gives `folder` a certificate for `domain`.
    pub(crate) fn certify(&self, folder: &Folder, domain: &str) {
        let extensions = format!("-addext subjectAltName=DNS:{domain} -addext basicConstraints=CA:FALSE");
        self.make("own", &format!("-subj /CN={domain} -CA authority.pem -CAkey authority.key {extensions}"));
        ["own.pem", "own.key"].iter().for_each(|file| folder.write(file, self.0.read(file)));
    }

    /// Certifies `folder`, and makes it trust this authority.
    pub(crate) fn enrol(&self, folder: &Folder, domain: &str) {
        self.certify(folder, domain);
        folder.write("authority.pem", self.0.read("authority.pem"));
    }
}
