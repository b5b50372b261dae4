// npm runs this after `npm install` in a checkout, before `npm pack`, and when it installs from a git URL.
// For a global install from git, npm leaves the build tools out, and links to a clone that it then deletes.
const { npm_config_global: global, npm_config_install_links: copies, _PACOTE_NO_PREPARE_: gitUrl } = process.env;

if (global === 'true' && gitUrl && copies !== 'true') {
  console.error('npm cannot install a git URL globally without --install-links. Add that flag and try again.');
  process.exit(1);
}
await import(global === 'true' ? './ready.js' : './build.js');
