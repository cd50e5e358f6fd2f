---
all:
  vars:
    # Decide and explain, but change no route. Read `trimtab report`, then set this to false and run again.
    trimtab_dry_run: true
  children:
    trimtab_systemd:
      hosts:
        core1:
          ansible_host: 192.0.2.1
          trimtab_config:
            capacity: { eth1: 500Mbit }
    trimtab_openwrt:
      hosts:
        roof1:
          ansible_host: 192.0.2.2
          ansible_user: root
    trimtab_controller:
      hosts:
        monitor:
          ansible_host: 192.0.2.10
          trimtab_secrets:
            id: "{{ lookup('file', inventory_dir + '/secrets/id_rsa') }}"
            known_hosts: "{{ lookup('file', inventory_dir + '/secrets/known_hosts') }}"
            community: "{{ lookup('file', inventory_dir + '/secrets/community') }}"
          trimtab_config:
            remote_defaults:
              ssh: { key_file: secrets/id, known_hosts: secrets/known_hosts }
              snmp: { community: { file: secrets/community } }
    # The controller manages these. Ansible never connects to them.
    trimtab_remote:
      hosts:
        wrt1:
          ansible_host: 192.0.2.3
          trimtab_login:
            ssh: { legacy_sha1: true }
            capacity: { eth0.1: 20Mbit }
