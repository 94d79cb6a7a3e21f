# Runs on the machine that runs Ansible, and replaces no file. Hosts take turns
# (throttle), so the first makes what they share and the others find it there.
- name: Create the secrets directory
  ansible.builtin.file:
    path: "{{ paxosd_secrets_dir }}"
    state: directory
    mode: "0700"
  throttle: 1

- name: Make the cluster secret and the client token
  ansible.builtin.copy:
    content: "{{ lookup('ansible.builtin.password', '/dev/null', length=43, chars=['ascii_letters', 'digits']) }}\n"
    dest: "{{ paxosd_secrets_dir }}/{{ item }}"
    force: false
    mode: "0600"
  loop: [secret, token]
  diff: false
  throttle: 1

- name: Make the certificate authority
  when: paxosd_tls | bool and (paxosd_secrets_dir ~ '/ca.crt') is not file
  throttle: 1
  block:
    - name: Make the authority's key
      community.crypto.openssl_privatekey:
        path: "{{ paxosd_secrets_dir }}/ca.key"
        type: ECC
        curve: secp256r1
        regenerate: never

    - name: Describe the authority
      community.crypto.openssl_csr_pipe:
        privatekey_path: "{{ paxosd_secrets_dir }}/ca.key"
        common_name: paxosd authority
        use_common_name_for_san: false
        basic_constraints: ["CA:TRUE"]
        basic_constraints_critical: true
        key_usage: [keyCertSign]
        key_usage_critical: true
        create_subject_key_identifier: true
      register: paxosd_request

    - name: Sign the authority's certificate
      community.crypto.x509_certificate:
        path: "{{ paxosd_secrets_dir }}/ca.crt"
        provider: selfsigned
        csr_content: "{{ paxosd_request.csr }}"
        privatekey_path: "{{ paxosd_secrets_dir }}/ca.key"
        selfsigned_not_before: -1h # clocks differ
        selfsigned_not_after: +7300d

- name: Make the node's certificate
  when: paxosd_tls | bool and (paxosd_secrets_dir ~ '/' ~ paxosd_id ~ '.crt') is not file
  block:
    - name: Make the node's key
      community.crypto.openssl_privatekey:
        path: "{{ paxosd_secrets_dir }}/{{ paxosd_id }}.key"
        type: ECC
        curve: secp256r1
        regenerate: never

    - name: Describe the node
      community.crypto.openssl_csr_pipe:
        privatekey_path: "{{ paxosd_secrets_dir }}/{{ paxosd_id }}.key"
        common_name: "{{ paxosd_id }}"
        subject_alt_name:
          - "{{ 'IP' if paxosd_address is match('[0-9.]+$|.*:') else 'DNS' }}:{{ paxosd_address }}"
          - DNS:localhost
          - IP:127.0.0.1
          - IP:::1
        extended_key_usage: [serverAuth, clientAuth]
      register: paxosd_request

    - name: Sign the node's certificate
      community.crypto.x509_certificate:
        path: "{{ paxosd_secrets_dir }}/{{ paxosd_id }}.crt"
        provider: ownca
        csr_content: "{{ paxosd_request.csr }}"
        ownca_path: "{{ paxosd_secrets_dir }}/ca.crt"
        ownca_privatekey_path: "{{ paxosd_secrets_dir }}/ca.key"
        ownca_not_before: -1h
        ownca_not_after: +730d
