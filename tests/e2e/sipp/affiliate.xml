<?xml version="1.0" encoding="UTF-8"?>
<!-- TS 24.379 9.2.1.2: affiliates to the group. -->
<scenario name="affiliate">
  <send retrans="500">
    <![CDATA[
      PUBLISH sip:mcptt@[domain] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[user]@[domain]>;tag=[pid]
      To: <sip:[user]@[domain]>
      Call-ID: [call_id]
      CSeq: 1 PUBLISH
      Event: presence
      Expires: 4294967295
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0">
        <mcptt-Params>
          <mcptt-request-uri type="Normal"><mcpttURI>sip:[user]@[domain]</mcpttURI></mcptt-request-uri>
        </mcptt-Params>
      </mcpttinfo>
      --part
      Content-Type: application/pidf+xml

      <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:[user]@[domain]">
        <tuple id="urn:sipp:[user]">
          <status><m:affiliation group="[group]"/></status>
        </tuple>
        <m:p-id>[call_id]</m:p-id>
      </presence>
      --part--
    ]]>
  </send>
  <recv response="200">
    <action>
      <ereg regexp="[^ ]" search_in="hdr" header="SIP-ETag:" check_it="true" assign_to="checked"/>
    </action>
  </recv>
  <Reference variables="checked"/>
</scenario>
