# Changes nothing on the hosts. Sets paxosd_serving, and stops a run that would split the cluster.
- name: Check the settings
  ansible.builtin.assert:
    that:
      - paxosd_binary is file
      - paxosd_mode in ['leaderless', 'leader']
      - paxosd_id is match('[A-Za-z0-9._-]{1,63}$')
      - paxosd_id != 'ca'
    fail_msg: >-
      paxosd_binary ({{ paxosd_binary }}) must be a file, paxosd_mode ({{ paxosd_mode }}) leaderless or leader,
      and paxosd_id ({{ paxosd_id }}) up to 63 letters, digits, dots, hyphens and underscores, but not "ca".
    quiet: true

- name: Look at the installed credentials
  ansible.builtin.stat:
    path: /etc/paxosd/{{ item }}
  loop: [secret, token, ca.crt]
  register: paxosd_installed

- name: Refuse credentials that the other nodes would not accept
  ansible.builtin.assert:
    that: installed == wanted
    fail_msg: >-
      The secret, the token or the TLS authority on this host is not the one in {{ paxosd_secrets_dir }}, or paxosd_tls
      has changed. If that directory was lost, copy its files back from /etc/paxosd on a host. To change the secret
      or the token on purpose, run rotate.yml. To change TLS, add -e paxosd_restart_together=true.
    quiet: true
  vars:
    installed: "{{ paxosd_installed.results | map(attribute='stat.checksum', default='') | list }}"
    wanted: >-
      {%- set sums = [] -%}
      {%- for name in paxosd_installed.results | map(attribute='item') -%}
      {%-   set path = paxosd_secrets_dir ~ '/' ~ name -%}
      {%-   set _ = sums.append('' if name not in paxosd_credentials else
                                lookup('file', path, rstrip=false) | hash('sha1') if path is file else 'missing') -%}
      {%- endfor -%}
      {{ sums }}
  when: paxosd_installed.results[0].stat.exists and not paxosd_restart_together | bool

- name: Ask whether the node is ready
  ansible.builtin.command:
    argv: "{{ paxosd_health + [paxosd_self.address] }}"
  environment: "{{ paxosd_no_proxy }}"
  register: paxosd_readiness
  check_mode: false
  changed_when: false
  failed_when: false

- name: Note whether the node is serving
  ansible.builtin.set_fact:
    paxosd_serving: "{{ paxosd_readiness.rc == 0 }}"
