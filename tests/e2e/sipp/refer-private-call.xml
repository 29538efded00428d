<?xml version="1.0" encoding="UTF-8"?>
<!-- TS 24.379 11.1.1.2.2.1: rings [peer] from the pre-established session [session], whose dialog is [dialog]. -->
<scenario name="refer-private-call">
  <send retrans="500">
    <![CDATA[
      REFER [session] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[user]@[domain]>;tag=[pid]
      To: <[session]>
      Call-ID: [call_id]
      CSeq: 1 REFER
      Contact: <sip:[user]@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
      Refer-Sub: false
      Supported: norefersub
      Target-Dialog: [dialog]
      Require: multiple-refer
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Refer-To: <cid:list@[domain]>
      Content-ID: <list@[domain]>
      Content-Type: application/resource-lists+xml
      Content-Disposition: recipient-list
      Content-Length: [len]

      <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">
        <list>
          <entry uri="sip:[peer]@[domain]?Answer-Mode=Manual&amp;Content-Type=application%2Fvnd.3gpp.mcptt-info%2Bxml&amp;body=%3Cmcpttinfo%20xmlns%3D%22urn%3A3gpp%3Ans%3AmcpttInfo%3A1.0%22%3E%3Cmcptt-Params%3E%3Csession-type%3Eprivate%3C%2Fsession-type%3E%3CanyExt%3E%3Cforwarding-sequence-number%3E0%3C%2Fforwarding-sequence-number%3E%3C%2FanyExt%3E%3C%2Fmcptt-Params%3E%3C%2Fmcpttinfo%3E"/>
        </list>
      </resource-lists>
    ]]>
  </send>
  <recv response="100" optional="true"/>
  <recv response="200">
    <action>
      <ereg regexp="false" search_in="hdr" header="Refer-Sub:" start_line="true" check_it="true" assign_to="checked"/>
    </action>
  </recv>
  <Reference variables="checked"/>
</scenario>
