//! Certificates made by OpenSSL, as the documentation says to make them.

mod key_files;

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
        self.0.tool(&format!("openssl req -x509 {key} -days 2 -keyout {name}.key -out {name}.pem {more}"));
    }

    /// Gives `folder` a certificate for `domain`.
    pub(crate) fn certify(&self, folder: &Folder, domain: &str) {
        let extensions = format!("-addext subjectAltName=DNS:{domain} -addext basicConstraints=CA:FALSE");
        self.make("own", &format!("-subj /CN={domain} -CA authority.pem -CAkey authority.key {extensions}"));
        ["own.pem", "own.key"].iter().for_each(|file| folder.write(file, self.0.read(file)));
    }

    /// The same, from the start of one year to the start of another.
    pub(crate) fn certify_for_years(&self, folder: &Folder, domain: &str, [first, last]: [u16; 2]) {
        const SETTINGS: &str = "[ca]\ndefault_ca = it\n[it]\ndatabase = issued\nnew_certs_dir = .\nrand_serial = yes\n\
            default_md = sha256\ncopy_extensions = copy\npolicy = names\n[names]\ncommonName = supplied\n";
        self.certify(folder, domain);
        self.0.write("ca.cnf", SETTINGS);
        self.0.write("issued", "");
        self.0.tool(&format!(
            "openssl req -new -key own.key -subj /CN={domain} -addext subjectAltName=DNS:{domain} -out own.csr"
        ));
        let signer = "-config ca.cnf -cert authority.pem -keyfile authority.key";
        let dates = format!("-startdate {first}0101000000Z -enddate {last}0101000000Z");
        self.0.tool(&format!("openssl ca -batch -notext {signer} {dates} -in own.csr -out own.pem"));
        folder.write("own.pem", self.0.read("own.pem"));
    }

    /// Certifies `folder`, and makes it trust this authority.
    pub(crate) fn enrol(&self, folder: &Folder, domain: &str) {
        self.certify(folder, domain);
        folder.write("authority.pem", self.0.read("authority.pem"));
    }
}
